"""Checks of a run: before it, during it and after it."""
