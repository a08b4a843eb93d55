"""Problems that several tests share."""

import fem_gpav as fg

PAPER = {"mobility": 1e-6, "surface_tension": 151.15, "thickness": 0.01}
UNIT = {"mobility": 1.0, "surface_tension": 1.0, "thickness": 0.1}
PFHUB = {"mobility": 5, "gradient_coefficient": 2, "potential": "5*(phi-0.3)^2*(0.7-phi)^2"}
PFHUB_START = (
    "0.5 + 0.01*(cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2"
    " + cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))"
)
GPAV = ["1A", "1B", "2A", "2B"]


def quarter_of_drops(cells=16, cell="quadrilateral", degree=4, **options):
    """The paper's drops, 4 to a side, on the quarter of the square that mirrors to the whole."""
    centers = [(0.2 * i, 0.2 * j) for i in range(1, 5) for j in range(1, 5)]
    domain = fg.rectangle((0.5, 0.5), (cells, cells), cell=cell)
    return fg.Simulation(
        domain, fg.Model(**PAPER), fg.Drops(centers, 0.085), degree=degree, **options
    )


def shape(cell, cells, size=1.0, **options):
    """A line, square or cube of the given cell type."""
    if cell == "interval":
        return fg.interval(size, cells, **options)
    if cell in ("triangle", "quadrilateral"):
        return fg.rectangle((size,) * 2, (cells,) * 2, cell=cell, **options)
    return fg.box((size,) * 3, (cells,) * 3, cell=cell, **options)


def stepped(simulation, steps):
    """Take some steps, and return the history."""
    for _ in range(steps):
        simulation.step()
    return simulation.history


def energies_at(simulation, times):
    energies = []
    for time in times:
        simulation.run(time)
        energies.append(simulation.history["energy"][-1])
    return energies
