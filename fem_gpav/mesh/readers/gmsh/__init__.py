"""Gmsh's meshes and scripts."""
