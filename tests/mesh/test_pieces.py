"""What DOLFINx and our own runs write on several ranks, and cell fields on several ranks."""

from pathlib import Path

import dolfinx
import numpy as np
import pytest
from launch import call
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.runtime.compat import DOLFINX_VERSION
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.given.cell_fields import is_cell_field, nodal_values


def function(mesh, degree, name, formula):
    result = compat.lagrange_function(mesh, degree)[0]
    result.x.array[:] = formula(result.function_space.tabulate_dof_coordinates().T)
    result.name = name
    return result


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_dolfinx_xdmf_with_tags_and_a_series(tmp_path, survey, sampled, cell, encoding):
    domain = fg.box((1, 2, 3), 2, cell=cell, comm=MPI.COMM_SELF)
    mesh, path = domain.mesh, tmp_path / "a.xdmf"
    mesh.topology.create_connectivity(2, 3)
    kind = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(mesh.comm, str(path), "w", encoding=kind) as file:
        file.write_mesh(mesh)
        for name, dimension, members in [
            ("lid", 2, domain.facets("top")),
            ("inlet", 2, domain.facets("left")),
            ("some cells", 3, np.arange(3, dtype=np.int32)),
        ]:
            tags = dolfinx.mesh.meshtags(mesh, dimension, members, np.ones(len(members), np.int32))
            tags.name = name
            file.write_meshtags(tags, *([mesh.geometry] if DOLFINX_VERSION >= (0, 7) else []))
        for time in (0.0, 2.0):
            file.write_function(function(mesh, 1, "phi", lambda x, t=time: t * x[1]), time)
        file.write_function(function(mesh, 0, "c", lambda x: x[2] > 1.5))
    assert survey(path) == {"measure": 6, "lid": [3, 0.5, 2, 1.5], "inlet": [6, 0, 1, 1.5]}
    phi, x = sampled(path, "phi")
    assert phi == pytest.approx(2 * x[1])
    c, x = sampled(path, "c")
    assert np.array_equal(c, x[2] > 1.5)
    with pytest.raises(fg.InputError, match="could be 'lid' or 'inlet'"):
        fg.read_mesh(path).facets(1)


def write_pieces(folder):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 2, 2, dolfinx.mesh.CellType.hexahedron)
    with dolfinx.io.VTKFile(mesh.comm, f"{folder}/theirs.pvd", "w") as file:
        for time in (0.0, 1.0):
            file.write_function([function(mesh, 2, "phi", lambda x, t=time: t * x[0] * x[1])], time)
    model = fg.Model(mobility=1, surface_tension=1, thickness=1)
    fg.Simulation(fg.rectangle(1, 4), model, "x*y", degree=1).run(
        0, fg.Output(f"{folder}/run", pictures=False)
    )


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_pieces_make_one_mesh(tmp_path, survey, facts, sampled, ranks):
    call(write_pieces, tmp_path, ranks=ranks, timeout=120)
    frame = tmp_path / "run" / "frames" / "frame-000000.pvtu"
    for path, nodes in [
        (frame, 25),
        (tmp_path / "run" / "fields.pvd", 25),
        (tmp_path / "theirs.pvd", 175),
    ]:
        assert (survey(path), facts(path)["nodes"]) == ({"measure": 1}, nodes)
        phi, x = sampled(path, "phi")
        assert phi == pytest.approx(x[0] * x[1])
    piece = frame.with_name("frame-000000-1.vtu")
    with pytest.warns(fg.SimulationWarning, match="only one piece"):
        facts(piece)
    piece.unlink()
    with pytest.raises(fg.InputError, match="does not exist"):
        facts(frame)


def projected(folder, cases):
    """Return the integral, the range and a fingerprint of the field c at the nodes."""
    found = []
    for name, degree, quadrature in cases:
        domain = fg.read_mesh(Path(folder, name))
        space, field = Discretization(domain, degree, quadrature), domain.field("c")
        assert is_cell_field(space, field)
        assert not is_cell_field(space, space.function(space.weights, "phi"))
        phi = nodal_values(space, field)
        pattern = np.sin(space.nodes.coordinates @ [3, 5, 7])
        found.append([*space.survey(phi), *space.nodes.sum(phi @ pattern)])
    return found


QUICK = [("quad.vtu", 1, "auto"), ("triangle.vtu", 2, "auto")]
REST = [("quad.vtu", 3, "auto"), ("quad.vtu", 2, "exact"), ("triangle.vtu", 1, "auto")]


@pytest.mark.parametrize(
    ("cases", "ranks"),
    [
        (QUICK, 1),
        pytest.param(QUICK, 2, marks=pytest.mark.extended),
        pytest.param(QUICK + REST, 3, marks=pytest.mark.extended),
    ],
)
def test_a_cell_field_keeps_its_integral_and_range(write, plate, cases, ranks):
    points, triangles, _ = plate
    points[[6, 7, 8, 11, 12, 13], :2] += 0.1 * np.random.default_rng(0).uniform(-1, 1, (6, 2))
    integrals = {}
    for kind, cells in {"triangle": triangles, "quad": triangles[:12, :1] + [0, 1, 6, 5]}.items():
        c = np.where(np.arange(len(cells)) % 5 < 2, 1.0, -0.5)
        x, y = points[cells, 0], points[cells, 1]
        areas = np.sum(x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1), axis=1) / 2
        path = write(f"{kind}.vtu", points, {kind: cells}, cell_data={"c": [c]})
        integrals[path.name] = c @ areas
    alone = projected(path.parent, cases)
    for (name, *_), (integral, low, high, _) in zip(cases, alone, strict=True):
        assert integral == pytest.approx(integrals[name], abs=1e-13)
        assert -0.5 <= low < high <= 1
    if ranks > 1:
        found = call(projected, path.parent, cases, ranks=ranks)
        assert np.array(found) == pytest.approx(np.array(alone), abs=1e-12)
