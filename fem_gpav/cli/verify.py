"""`fem-gpav verify`."""

import json
from argparse import ArgumentParser, Namespace

from fem_gpav.cli.run import add_case_arguments, chosen_case
from fem_gpav.runtime.launcher import say

_REMEDIES = {
    "space": "use more cells or a higher degree, or with mesh.adapt a smaller spacing",
    "time": "lower time.tolerance, or time.dt if the step is fixed",
    "thickness": "lower model.thickness, and refine the mesh to match",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--thickness", action="store_true", help="also run with interfaces half as thick"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(options: Namespace) -> None:
    """Rerun a case finer in space and in time, and report its own errors."""
    case = chosen_case(options)

    from fem_gpav.case.running import verify_case

    errors = verify_case(case, options.case, options.thickness)
    if options.json:
        return say(json.dumps(errors, indent=2))
    kinds, width = list(errors["energy"]), max(10, *(len(name) + 1 for name in errors))
    say(f"{'error in':{width}}" + "".join(f"{kind:>10}" for kind in kinds))
    for name, error in errors.items():
        say(f"{name:{width}}" + "".join(f"{100 * error[kind]:8.2g} %" for kind in kinds))
    worst = max(kinds, key=lambda kind: max(error[kind] for error in errors.values()))
    larger = "larger" if len(kinds) == 2 else "largest"
    say(f"The {larger} error is that in {worst}. To reduce it, {_REMEDIES[worst]}.")
