"""How much memory is left, and whether a mesh would fit in it."""

import os
import resource
from pathlib import Path

from fem_gpav.errors import InputError

_MOST_ENTRIES = 2**31 - 1  # a mesh is built on one rank, with 32-bit indices
_BYTES_PER_ENTRY = 16  # four copies of the table of cells exist while DOLFINx takes it over


def available_bytes() -> int:
    """Return the memory that can still be taken, within any container's, job's or shell's limit.

    Ranks on one machine share this amount.
    """
    free = _numbers(Path("/proc/meminfo")).get("MemAvailable:")
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    room = [total if free is None else 1024 * free]
    room += _cgroup_room(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - 1024 * _numbers(Path("/proc/self/status")).get("VmSize:", 0))
    return max(0, min(room))


def check_fits(cells: int, nodes_per_cell: int, bytes_per_cell: int, remedy: str) -> None:
    """Raise an `InputError` if a mesh of this size cannot be built.

    Args:
        cells: The number of cells.
        nodes_per_cell: The number of nodes in each.
        bytes_per_cell: What the caller needs beside the table of cells.
        remedy: The sentence that ends the message.
    """
    needed = cells * (nodes_per_cell * _BYTES_PER_ENTRY + bytes_per_cell)
    available = available_bytes()
    if cells >= 10**15:
        raise InputError(f"A mesh of more than 10^15 cells does not fit in memory. {remedy}")
    if needed > available:
        raise InputError(
            f"A mesh of {cells:,} cells needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:.1f} GB is available. {remedy}"
        )
    if cells * nodes_per_cell > _MOST_ENTRIES:
        raise InputError(
            f"A mesh of {cells:,} cells is over the limit of {_MOST_ENTRIES // nodes_per_cell:,} "
            f"that one rank can hold in memory. {remedy}"
        )


def _cgroup_room(membership: Path, root: Path) -> list[int]:
    """Return what is left under each limit of this process's control groups and their parents."""
    room = []
    for line in _content(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "":
            top, limit_file, usage_file, prefix = root, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            top, prefix = root / "memory", "total_"
            limit_file, usage_file = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (top / part for part in (group, *group.parents)):
            limit, usage = _content(folder / limit_file), _content(folder / usage_file)
            if limit.isdigit() and usage.isdigit():
                stat = _numbers(folder / "memory.stat")  # cached files give way when asked to
                cached = sum(stat.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
                room.append(int(limit) - int(usage) + cached)
    return room


def _content(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def _numbers(file: Path) -> dict[str, int]:
    rows = (line.split() for line in _content(file).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
