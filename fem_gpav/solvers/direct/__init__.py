"""Sparse Cholesky factors of the constant matrix."""
