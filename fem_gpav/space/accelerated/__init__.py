"""Kernels that compute what the UFL forms state, several times as fast."""
