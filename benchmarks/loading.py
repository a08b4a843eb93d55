"""Time `read_mesh` from 100,000 to 1,000,000 cells: python benchmarks/loading.py.

Each file is a grid of simplices, in grid order or, with --shuffle, in random order, which is the
worst case for the processor's cache. It is read in a fresh process, which has first read a small
file of the same format, so that imports are not counted.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIZES = (100_000, 300_000, 1_000_000)
CASES = {
    "triangles, Gmsh 4.1 text": (2, "msh", {"file_format": "gmsh", "binary": False}),
    "tetrahedra, Gmsh 4.1 binary": (3, "msh", {"file_format": "gmsh", "binary": True}),
    "tetrahedra, XDMF": (3, "xdmf", {}),
}


def write(path, dimension, cells, options, shuffle):
    """Write a grid of about `cells` simplices."""
    import meshio

    from fem_gpav import box, rectangle
    from fem_gpav.mesh.storage import to_arrays

    if dimension == 2:
        grid = to_arrays(rectangle(1, round((cells / 2) ** (1 / 2)), cell="triangle"))
    else:
        grid = to_arrays(box(1, round((cells / 6) ** (1 / 3)), cell="tetrahedron"))
    mixed = np.random.default_rng(0).permutation if shuffle else np.asarray
    new = mixed(np.arange(len(grid["points"])))
    points = np.pad(grid["points"][np.argsort(new)], ((0, 0), (0, 3 - dimension)))
    table = mixed(new[grid["cells"]])
    meshio.Mesh(points, {"triangle" if dimension == 2 else "tetra": table}).write(path, **options)


def measure(small, path):
    """Print the cells, the processor seconds of the fastest of three reads, and the peak memory."""
    from fem_gpav import read_mesh

    read_mesh(small)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        topology = read_mesh(path).mesh.topology
        seconds.append(time.process_time() - start)
        cells = topology.index_map(topology.dim).size_global
        del topology
    print(json.dumps([cells, min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))


def child(*arguments):
    """Run one of the functions above in a process of its own, and return what it prints."""
    command = [sys.executable, __file__, "--child", json.dumps(arguments, default=str)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    parser.add_argument("--shuffle", action="store_true", help="shuffle nodes and cells")
    arguments = parser.parse_args()
    if job := arguments.child:
        {"write": write, "measure": measure}[job[0]](*job[1:])
        return
    print("| file | cells | seconds | µs a cell | peak MB |\n|---|--:|--:|--:|--:|")
    exponents = {}
    for name, (dimension, extension, options) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            small, path = Path(folder, f"small.{extension}"), Path(folder, f"mesh.{extension}")
            child("write", small, dimension, 100, options, False)
            timings = []
            for size in SIZES:
                child("write", path, dimension, size, options, arguments.shuffle)
                cells, seconds, peak = json.loads(child("measure", small, path))
                timings.append((cells, seconds))
                each = 1e6 * seconds / cells
                print(f"| {name} | {cells:,} | {seconds:.2f} | {each:.1f} | {peak / 1024:.0f} |")
        exponents[name] = np.polyfit(*np.log(timings).T, 1)[0]
    for name, exponent in exponents.items():
        print(f"{name}: time grows as cells^{exponent:.2f}")


if __name__ == "__main__":
    main()
