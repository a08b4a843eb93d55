"""A drop on a wall, and the angle at which it settles."""

import numpy as np

import fem_gpav as fg


def settled_angle(domain, angle, thickness, degree, radius=0.3, wall="bottom"):
    """Release half a drop in the corner at the origin, and return its angle to the wall y = 0.

    The other walls are neutral, so they act as mirrors.
    """
    model = fg.Model(
        mobility=1, surface_tension=1, thickness=thickness, contact_angles={wall: angle}
    )
    drop = fg.Drops([np.zeros(domain.mesh.geometry.dim)], radius)
    simulation = fg.Simulation(domain, model, drop, degree=degree)
    simulation.run(1e4, steady=1e-3)
    return fitted_angle(simulation, thickness), simulation


def fitted_angle(simulation, thickness):
    """Fit a sphere with its centre on the y axis to the interface, away from the wall."""
    points = simulation.phi.function_space.tabulate_dof_coordinates()
    phi = simulation.phi.x.array
    near = (np.abs(phi) < 0.6) & (points[:, 1] > 3 * thickness)
    points, depth = points[near], np.sqrt(2) * thickness * np.arctanh(phi[near])
    for_radius = np.column_stack([2 * points[:, 1], np.ones(len(points)), -2 * depth])
    centre, rest, _ = np.linalg.lstsq(for_radius, (points**2).sum(axis=1), rcond=None)[0]
    return np.degrees(np.arccos(-centre / np.sqrt(rest + centre**2)))
