"""Meshes that are made here: boxes, and the pixels of a scan."""
