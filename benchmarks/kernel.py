"""The main kernel against this machine's limits, on one core.

    python benchmarks/kernel.py

The kernel is the product with M and K that each iteration of `amg` takes, on P2 tetrahedra. Its
arithmetic is counted in the generated code, and its bytes in the arrays that it must move.
"""

import time
from collections.abc import Callable

import numpy as np
from sides import header, row

import fem_gpav as fg
from fem_gpav.runtime.native import Library
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.pairs import pairs
from fem_gpav.space.accelerated.unrolled import simplex_code

ROUNDS = 10**7
PEAK = """
typedef float Lanes __attribute__((vector_size(32)));
double multiply_add(long rounds, double by) {
    Lanes sums[12];
    for (int i = 0; i < 12; i++) sums[i] = (Lanes){i, 1};
    const Lanes factor = (Lanes){0} + (float)by;
    for (long round = 0; round < rounds; round++)
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
    for (int i = 1; i < 12; i++) sums[0] += sums[i];
    return sums[0][0] + sums[0][7];
}
"""


def least_seconds(*works: Callable[[], object]) -> list[float]:
    """Return the shortest of ten turns of each piece of work."""
    times = np.empty((10, len(works)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - began
    return times.min(axis=0).tolist()


def operations(space: Discretization) -> int:
    """Return the additions and multiplications for one cell and both parts of a pair."""
    code = simplex_code(space.geometry.element).replace("(Real)1 * ", "")
    written = sum(code.count(sign) for sign in (" + ", " - ", " * ", " += "))
    return 2 * (written + 7 * space.geometry.element.dim)  # mixing twice, and adding to the result


if __name__ == "__main__":
    space = Discretization(fg.box(1, 63, cell="tetrahedron"), 2, "auto")
    nodes, cells = space.nodes.size, space.geometry.count
    x, y, mix = pairs(nodes) + 1, pairs(nodes), np.ones((2, 2, 2))
    stream, peak = np.ones((2, 2**24)), Library(PEAK)
    kernel, adding, arithmetic = least_seconds(
        lambda: space.pencil.pencil(mix, x, y),
        lambda: space.nodes.combine(1, stream[0], 0.5, stream[1], out=stream[0]),
        lambda: peak.multiply_add(ROUNDS, 0.5),
    )
    moved = (
        4 * (10 + 7) * cells + 8 * 3 * nodes
    )  # a cell's nodes and shape; x read, y read and written
    header("", "the kernel", "this core's limit", "share")
    for name, ours, limit in (
        ("GB/s", moved / kernel, 1.5 * stream.nbytes / adding),
        ("GFLOP/s", operations(space) * cells / kernel, ROUNDS * 12 * 8 * 2 / arithmetic),
    ):
        row([name, f"{ours / 1e9:.1f}", f"{limit / 1e9:.1f}", f"{ours / limit:.0%}"])
    print(f"\n{1e9 * kernel / cells:.0f} ns for each of {cells:,} cells.")
