"""Telling the user, before a Gmsh script runs, that it can call other programs."""

import re
import sys
import warnings
from pathlib import Path

from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError, SimulationWarning

_STRING_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)""")
_CALLS = re.compile(
    r"(?<![A-Za-z_])(?:System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess|Solver)\b"
)
_READS = re.compile(r"(?<![A-Za-z_])(?:Include|Merge|MergeWithBoundingBox)\b([^;]*)")
_WRITES = re.compile(r"\)\s*>>?\s*(?:\"|Str|Sprintf|\w+\s*;)|\bRenameFile\b")
#: Gmsh reads these as data. Whatever else it does not recognize, it runs as a script.
_DATA = (".step", ".stp", ".brep", ".iges", ".igs", ".stl", ".vtk", ".med", ".unv", ".mesh", ".ply")
_PROGRAMS = (".py", ".exe", ".pro", ".ol")


def confirm(script: Path, text: str) -> None:
    """Warn if a script can call other programs, and at a terminal ask whether to run it."""
    seen = {script}
    reason = _reason(script, text, seen)
    options = script.with_name(f"{script.name}.opt")  # which Gmsh runs unasked
    if reason is None and options.is_file():
        reason = _reason_in(options, seen)
    if reason is None:
        return
    warnings.warn(
        f"{script.name} can call other programs, with your rights: {reason}. "
        "Run it only if you trust it.",
        SimulationWarning,
        stacklevel=2,
    )
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        print(f"Run {script.name}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("the script was not run. Remove its calls, or give a .msh file.")


def _reason(path: Path, text: str, seen: set[Path]) -> str | None:
    """Return why a script, or one that it reads, may call a program."""
    strings: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[0].startswith("/"):
            return " "
        strings.append(match[0][1:-1])
        return f'"{len(strings) - 1}"'

    code = _STRING_OR_COMMENT.sub(hide, text)
    if call := _CALLS.search(code):
        return f"{path.name} uses {call[0]}"
    for read in _READS.finditer(code):
        literal = re.fullmatch(r'\s*"(\d+)"\s*', read[1])
        if literal is None:
            return f"{path.name} reads a file whose name it computes, which cannot be checked"
        other = path.parent / strings[int(literal[1])]
        if other.suffix.lower() in _DATA:
            continue
        if _WRITES.search(code):
            return f"{path.name} writes files and then runs {other.name}, which cannot be checked"
        if other.suffix.lower() in _PROGRAMS:
            return f"{path.name} merges the program {other.name}"
        if reason := _reason_in(other, seen):
            return reason
    return None


def _reason_in(path: Path, seen: set[Path]) -> str | None:
    if path.resolve() in seen or not path.is_file():
        return None
    seen.add(path.resolve())
    data = MeshFile(path).data
    return None if data.startswith(b"$") else _reason(path, data.decode(errors="replace"), seen)
