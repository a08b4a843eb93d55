"""The solvers that are PETSc's."""
