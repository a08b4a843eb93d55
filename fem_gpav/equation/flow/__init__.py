"""The Navier-Stokes equations of two fluids, with velocity and pressure on the space of φ."""
