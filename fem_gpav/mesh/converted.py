"""A repaired mesh as XDMF and HDF5, which every rank reads a slice of.

The XDMF file is for other programs: it shows the cells, the fields, and each group as a grid of
tags. fem-gpav reads only the HDF5 file, which holds a `MeshData` as it is:

    points, cells, vertices       as in `MeshData`; vertices only if the mesh is periodic
    boundaries                    rows of (cell, group, facet), sorted
    regions                       rows of (cell, group), sorted
    point_fields/N, cell_fields/N the fields, in the order of their names
    facts                         JSON: the format, the cell, the degree, names, numbers, warnings

This layout is a stored format: add to it, and never change the meaning of anything.
"""

import bisect
import html
import json
import os
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel.directory import Lookup, slice_of
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.mesh.readers import unreadable
from fem_gpav.mesh.repair.validity import orientations, refuse_tangled
from fem_gpav.mesh.xdmf_view import View
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together

_FORMAT = 1
_MARK = re.compile(rb'<Information Name="fem-gpav" Value="([^"]*)"')


def heavy_file(path: Path, text: bytes) -> Path | None:
    """Return the HDF5 file of the file `path` with this content, if `write` wrote it."""
    mark = _MARK.search(text[:4096])
    return mark and path.parent / html.unescape(os.fsdecode(mark[1]))


def check_target(out: Path) -> None:
    """Raise an `InputError` unless writing `out` would replace only an earlier conversion."""
    if out.suffix.lower() != ".xdmf" or ":" in out.name:
        raise InputError(f"--out must be a name with no colon that ends in .xdmf, not {out}.")
    heavy = out.with_suffix(".h5")
    if not (out.is_file() and heavy_file(out, out.read_bytes()) == heavy):
        for path in filter(Path.exists, (out, heavy)):
            raise InputError(f"{path} exists, and is no converted mesh. Move it, or change --out.")


def write(out: Path, data: MeshData, warnings: list[str]) -> None:
    """Write a whole mesh to the XDMF file `out`, and to the HDF5 file of the same name."""
    import h5py

    heavy = out.with_suffix(".h5")
    drafts = [path.with_name(f"{path.name}.partial") for path in (heavy, out)]
    facts = {key: getattr(data, key) for key in ("cell", "degree", "numbers", "absent")}
    facts |= {"region_numbers": data.region_numbers, "warnings": warnings, "format": _FORMAT}
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with h5py.File(drafts[0], "w", locking=False) as file:
            file["points"], file["cells"] = data.points, data.cells
            if data.vertices is not None:
                file["vertices"] = data.vertices
            for key, width in (("boundaries", 3), ("regions", 2)):
                facts[key], lots = list(getattr(data, key)), enumerate(getattr(data, key).values())
                tables = [np.insert(rows.reshape(-1, width - 1), 1, n, axis=1) for n, rows in lots]
                table = np.vstack([np.empty((0, width), np.int32), *tables], dtype=np.int32)
                file[key] = table[np.argsort(table[:, 0], kind="stable")]
            for key in ("point_fields", "cell_fields"):
                facts[key] = list(getattr(data, key))
                for index, values in enumerate(getattr(data, key).values()):
                    file[f"{key}/{index}"] = values
            file["facts"] = json.dumps(facts)
            tree = ElementTree.ElementTree(View(file, heavy.name, data).root)
        ElementTree.indent(tree)
        tree.write(drafts[1], "utf-8", xml_declaration=True)
        for draft, path in zip(drafts, (heavy, out), strict=True):
            draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{out} cannot be written: {reason}. Change --out.") from None
    finally:
        for draft in filter(Path.exists, drafts):
            draft.unlink()


def read(heavy: Path, comm: MPI.Comm) -> tuple[Share, list[str]]:
    """Return this rank's slice of the cells, and the warnings of the first reading. Collective."""
    with together(comm):
        if not heavy.is_file():
            raise InputError(
                f"its data is in {heavy}, which does not exist. Keep the two together."
            )
        try:
            facts, arrays, start, count = _slices(heavy, comm)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
            cause = unreadable(error) or "is truncated or damaged. Convert the mesh again."
            raise InputError(f"{heavy} {cause}") from error
    numbers, cells = compact(arrays["cells"])
    lookup = Lookup(comm, count, numbers)
    walls, regions = arrays["boundaries"], arrays["regions"]
    data = MeshData(
        facts["cell"],
        facts["degree"],
        lookup(arrays["points"]),
        cells,
        arrays.get("vertices"),
        {name: walls[walls[:, 1] == n, ::2] for n, name in enumerate(facts["boundaries"])},
        {int(number): name for number, name in facts["numbers"].items()},
        facts["absent"],
        {name: lookup(arrays[f"point_fields/{n}"]) for n, name in enumerate(facts["point_fields"])},
        {name: arrays[f"cell_fields/{n}"] for n, name in enumerate(facts["cell_fields"])},
        (),
        {name: regions[regions[:, 1] == n, 0] for n, name in enumerate(facts["regions"])},
        {int(number): name for number, name in facts["region_numbers"].items()},
    )
    with together(comm):
        if len(cells):
            signs = orientations(data.cell, data.degree, data.points, cells)
            refuse_tangled(data.points, data.corners[signs == 0])
    return Share(data, start + np.arange(len(cells)), numbers), facts["warnings"]


def _slices(heavy: Path, comm: MPI.Comm) -> tuple[dict[str, Any], dict[str, np.ndarray], int, int]:
    """Return the facts, this rank's slices, its first cell, and the number of all points."""
    import h5py

    with h5py.File(heavy, "r", locking=False) as file:
        facts = json.loads(file["facts"][()])
        if facts["format"] > _FORMAT:
            raise InputError("a later version of fem-gpav converted it. Upgrade, or convert again.")
        count = len(file["points"])
        cells, points = slice_of(len(file["cells"]), comm), slice_of(count, comm)
        arrays = {key: file[key][cells] for key in ("cells", "vertices") if key in file}
        arrays["points"] = file["points"][points]
        for key, rows in (("point_fields", points), ("cell_fields", cells)):
            arrays |= {f"{key}/{n}": file[f"{key}/{n}"][rows] for n in range(len(facts[key]))}
        for key in ("boundaries", "regions"):
            ends = (cells.start, cells.stop)
            span = (bisect.bisect_left(file[key], end, key=lambda row: row[0]) for end in ends)
            arrays[key] = file[key][slice(*span)]
            arrays[key][:, 0] -= cells.start
    if np.any((arrays["cells"] < 0) | (arrays["cells"] >= count)):
        raise ValueError("a cell uses a node that the file does not have")
    return facts, arrays, cells.start, count
