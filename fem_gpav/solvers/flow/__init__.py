"""The solves for the velocity and the pressure."""
