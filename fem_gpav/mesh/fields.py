"""The scalar fields of a mesh file, kept as arrays until one is asked for."""

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError, suggestion


class FileFields:
    """The point and cell fields of `data`, which has this rank's cells in the mesh's order."""

    def __init__(self, mesh: Mesh, data: MeshData | None) -> None:
        self._mesh = mesh
        self._data = data if data and (data.point_fields or data.cell_fields) else None

    def function(self, name: str) -> Function:
        """Return a field as a DOLFINx function. Collective."""
        mesh, data = self._mesh, self._data
        if data is None:
            raise InputError(f"The mesh has no field {name!r}: it holds no scalar fields at all.")
        name = self._find(name, data)
        degree = data.degree if name in data.point_fields else 0
        function, points, dofs = compat.lagrange_function(mesh, degree)
        if degree == 0:
            values = data.cell_fields[name][:, None]
        else:
            basis = reference.basis(data.cell, degree, points)
            values = data.point_fields[name][data.cells] @ basis.T
        function.x.array[dofs[: len(values)]] = values
        function.x.scatter_forward()
        function.name = name
        return function

    def _find(self, name: str, data: MeshData) -> str:
        """Return the field's name as the file spells it."""
        fields = data.cell_fields | data.point_fields
        matches = [known for known in fields if known.casefold() == str(name).casefold()]
        if name not in fields and len(matches) != 1:
            raise InputError(
                f"The mesh has no scalar field {name!r}. {suggestion(str(name), fields)}"
            )
        name = name if name in fields else matches[0]
        if self._mesh.comm.allreduce(not np.isfinite(fields[name]).all()):
            raise InputError(
                f"The mesh's field {name!r} has missing or non-finite values. "
                "Save it with a value everywhere."
            )
        return name
