"""Multilevel conjugate gradients on the constant matrix."""
