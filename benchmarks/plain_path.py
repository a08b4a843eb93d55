"""The first steps of each shipped example by the default solver, and by "lu" on the UFL forms.

    python benchmarks/plain_path.py [NAME ...]

The exit status is 1 if the two differ by more than 1 % of the energy's change.
"""

import contextlib
import io
import sys
from tempfile import TemporaryDirectory

import fem_gpav as fg
from fem_gpav.case.examples import list_examples
from fem_gpav.cli import main as command
from fem_gpav.simulation.loop import Loop

STEPS = 12


def energies(name: str, *settings: str) -> tuple[float, float, float]:
    """Return the first and the last energy, and the last time."""
    options = [f"--set={one}" for one in ("output.pictures=false", *settings)]
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        if command(["run", f"{name}.toml", "--out", "out", "--overwrite", *options]):
            raise RuntimeError(err.getvalue().strip().splitlines()[-1])
    history = fg.Results("out").history
    return history["energy"][0], history["energy"][-1], history["time"][-1]


def difference(name: str) -> float:
    """Return that of the two energies, over the change."""
    usual = Loop._reason_to_stop
    with contextlib.redirect_stdout(io.StringIO()):
        command(["example", name])
    Loop._reason_to_stop = lambda loop, _: "finished" * (loop.log.integrator.steps >= STEPS)
    try:
        first, fast, end = energies(name)
    finally:
        Loop._reason_to_stop = usual
    plain = energies(name, "solver.method=lu", f"time.end={end}")[1]
    return abs(plain - fast) / max(abs(fast - first), 1e-9 * abs(fast))


if __name__ == "__main__":
    short = False
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in sys.argv[1:] or list_examples():
            try:
                print(f"{example}: {(found := difference(example)):.1e}", flush=True)
                short |= found > 0.01
            except RuntimeError as error:
                short = True
                print(f"{example}: {error}", flush=True)
    sys.exit(bool(short))
