"""Dirichlet conditions, on the solvers of the closed vessel."""
