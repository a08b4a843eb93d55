"""How much memory is left, and whether a mesh would fit in it."""

import os
import re
import resource
from typing import TYPE_CHECKING

from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_MOST_ENTRIES = 2**31 - 1  # each rank numbers its own with 32 bits
_BYTES_PER_ENTRY = 16  # four copies of the table of cells exist while DOLFINx takes it over


def available_bytes() -> int:
    """Return the memory that can still be taken, within any container's, job's or shell's limit.

    Ranks on one machine share this amount.
    """
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    room = [1024 * _number(_content("/proc/meminfo"), "MemAvailable:", total // 1024)]
    room += _cgroup_room("/proc/self/cgroup", "/sys/fs/cgroup")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - 1024 * _number(_content("/proc/self/status"), "VmSize:"))
    return max(0, min(room))


def bytes_per_rank(comm: "MPI.Comm") -> int:
    """Return what every rank can take, if those on one machine share alike. Collective."""
    from mpi4py import MPI  # importing this module must not start MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = available_bytes() // machine.size
    machine.Free()
    return comm.allreduce(share, op=MPI.MIN)


def check_fits(
    cells: int,
    nodes_per_cell: int,
    bytes_per_cell: int,
    remedy: str,
    comm: "MPI.Comm | None" = None,
) -> None:
    """Raise an `InputError` if a mesh of this size cannot be built.

    Args:
        cells: The number of cells.
        nodes_per_cell: The number of nodes in each.
        bytes_per_cell: What the caller needs beside the table of cells.
        remedy: The sentence that ends the message.
        comm: The ranks that build it together, which must all call. By default, this process.
    """
    needed = cells * (nodes_per_cell * _BYTES_PER_ENTRY + bytes_per_cell)
    ranks = 1 if comm is None else comm.size
    available = available_bytes() if comm is None else ranks * bytes_per_rank(comm)
    if cells >= 10**15:
        raise InputError(f"A mesh of more than 10^15 cells does not fit in memory. {remedy}")
    if needed > available:
        raise InputError(
            f"A mesh of {cells:,} cells needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:.1f} GB is available. {remedy}"
        )
    if cells * nodes_per_cell > ranks * _MOST_ENTRIES:
        raise InputError(
            f"A mesh of {cells:,} cells is over the limit of {_MOST_ENTRIES // nodes_per_cell:,} "
            f"that each rank can hold in memory. {remedy}"
        )


def _cgroup_room(membership: str, root: str) -> list[int]:
    """Return what is left under each limit of this process's control groups and their parents."""
    room = []
    for line in _content(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "":
            top, limit_file, usage_file, prefix = root, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            top, prefix = f"{root}/memory", "total_"
            limit_file, usage_file = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        names = path.rstrip("/").split("/")
        for depth in range(len(names), 0, -1):
            folder = top + "/".join(names[:depth])
            limit = _content(f"{folder}/{limit_file}")
            if not (limit.isdigit() and int(limit) < 2**62):  # "max", or as good as that
                continue
            if (usage := _content(f"{folder}/{usage_file}")).isdigit():
                stat = _content(f"{folder}/memory.stat")  # cached files give way when asked to
                cached = sum(_number(stat, f"{prefix}{kind}active_file") for kind in ("", "in"))
                room.append(int(limit) - int(usage) + cached)
    return room


def _content(file: str) -> str:
    try:
        with open(file, "rb", buffering=0) as stream:
            return os.fsdecode(stream.read()).strip()
    except OSError:
        return ""


def _number(text: str, name: str, default: int = 0) -> int:
    """Return the number on the line that starts with `name`, if there is one."""
    found = re.search(rf"^{name}\s+(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else default
