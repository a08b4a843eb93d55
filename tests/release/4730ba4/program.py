"""A program that uses every public name, argument and member of commit 4730ba4. Never edit it.

Each part takes an empty folder, and returns what it found as plain values.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import fem_gpav as fg

HERE = Path(__file__).parent
WORLD = MPI.COMM_WORLD
ACCURATE = fg.Adaptive(1e-4)


def attributes(kind, **arguments):
    """Make a settings object, and return it with its arguments as it gives them back."""
    made = kind(**arguments)
    return made, {name: _plain(getattr(made, name)) for name in arguments}


def _plain(value):
    if isinstance(value, Path):
        return value.name
    if hasattr(value, "keys"):
        return sorted(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return "an object"


def _last(simulation):
    return {name: column[-1] for name, column in simulation.history.items()}


def _blend(**more):
    return fg.Model(mobility=1e-2, surface_tension=1, thickness=0.1, **more)


def meshes(folder):
    found = {"version": isinstance(fg.__version__, str)}
    line = fg.interval(size=1, cells=4, origin=1, periodic=["x"], scale=2, refine=1, comm=WORLD)
    square = fg.rectangle(
        size=(2, 1),
        cells=(4, 3),
        cell="triangle",
        origin=(-1, 0),
        periodic=["y"],
        scale=0.5,
        refine=1,
        comm=WORLD,
    )
    cube = fg.box(
        size=1,
        cells=(3, 1, 1),
        cell="tetrahedron",
        origin=(0, 0, 1),
        periodic=["x"],
        scale=3,
        refine=1,
        comm=WORLD,
    )
    converted = fg.read_mesh(path=HERE / "channel.xdmf", scale=2, refine=1, part=None, comm=WORLD)
    pixels = np.full((6, 8), 255, np.uint8)
    pixels[:, 5] = 0
    scan = fg.read_scan(
        image=pixels,
        size=4,
        keep="value > 128",
        closed_pores="remove",
        cells=(8, 6),
        origin=(1, 1),
        scale=0.5,
        refine=1,
        comm=WORLD,
    )
    own = fg.Domain(
        mesh=fg.rectangle(1, 4).mesh,
        boundaries={"floor": lambda x: np.isclose(x[1], 0)},
        regions={"half": lambda x: x[0] < 0.51},
    )
    domains = {"line": line, "square": square, "cube": cube, "converted": converted}
    for name, domain in (domains | {"scan": scan, "own": own}).items():
        found[name] = {
            "corners": [domain.mesh.geometry.x.min(axis=0), domain.mesh.geometry.x.max(axis=0)],
            "boundaries": {wall: len(domain.facets(boundary=wall)) for wall in domain.boundaries},
            "regions": {part: len(domain.cells(region=part)) for part in domain.regions},
            "periodic": domain.periodic,
            "repairs": len(domain.repairs),
        }
    found["field"] = converted.field(name="c").x.array.max()
    found["plot"] = own.plot(ax=None).has_data()
    return found


def errors(folder):
    try:
        fg.Model(mobility=-1, surface_tension=1, thickness=0.1)
    except fg.InputError as error:
        refused = isinstance(error, ValueError)
    bases = [
        issubclass(fg.SimulationError, RuntimeError),
        issubclass(fg.SimulationWarning, UserWarning),
    ]
    return {"refused": refused, "bases": bases}


def potentials(folder):
    blend, blend_kept = attributes(fg.FloryHuggins, chi=2.6, lengths=(1, 2), scale=2, cutoff=1e-5)
    phi = np.linspace(-1.5, 1.5, 31)
    np.savetxt(folder / "table.txt", np.column_stack([phi, 0 * phi, (phi**2 - 1) ** 2]))
    table, table_kept = attributes(
        fg.Tabulated, table=folder / "table.txt", columns=(1, 3), scale=0.25
    )
    found = {"blend kept": blend_kept, "table kept": table_kept}
    for name, potential, mean in (("blend", blend, 0.6), ("table", table, 0.1)):
        model = fg.Model(mobility=1, gradient_coefficient=1e-2, potential=potential)
        scales = model.scales(phi=mean, noise=0.01)
        found[name] = [
            scales.binodal,
            scales.spinodal,
            scales.thickness,
            scales.interface_width,
            scales.surface_tension,
            scales.fastest_wavelength,
            scales.growth_rate,
            scales.separation_time,
        ]
    return found | {"plot": model.plot(ax=None).has_data()}


def open_system(folder):
    inlet, inlet_kept = attributes(fg.Wall, phi=-1, mu=0)
    floor, floor_kept = attributes(fg.Wall, flux="0.1*(1 - phi)", contact_angle="80 + 5*x")
    outlet, outlet_kept = attributes(fg.Wall, outflow=True)
    model, kept = attributes(
        fg.Model,
        mobility=1e-2,
        surface_tension=1,
        thickness=0.15,
        lambda_=0.1,
        wells=(-1, 1),
        source="k*(0.2 - phi)",
        velocity=[0.5, 0],
        contact_angles={"roof": 70},
        walls={"inlet": inlet, "floor": floor, "outlet": outlet},
        regions={"upper": {"mobility": 5e-3}},
        constants={"k": 0.3},
    )
    domain = fg.read_mesh(HERE / "channel.xdmf", refine=1)
    simulation = fg.Simulation(domain, model, "tanh((x - 0.6)/0.21)", dt=ACCURATE)
    simulation.run(0.05)
    return {"kept": [kept, inlet_kept, floor_kept, outlet_kept], "last": _last(simulation)}


def thermal_noise(folder):
    model, kept = attributes(
        fg.Model, mobility=1, gradient_coefficient=1e-2, potential="phi^2/2", thermal_noise=1e-4
    )
    simulation = fg.Simulation(fg.interval(1, 16), model, 0.5, dt=1e-4, seed=1)
    simulation.run(1e-3)
    last = _last(simulation)
    return {"kept": kept, "mass": last["mass"], "rough": last["phi_max"] > last["phi_min"] + 1e-3}


def stepping(folder):
    scheme, scheme_kept = attributes(
        fg.Scheme, name="2A", relaxation=True, stabiliser=2.0, c0=1.0, startup="paper"
    )
    steps, steps_kept = attributes(fg.Adaptive, tolerance=1e-4, dt_min=1e-12, dt_max=0.01)
    solver, solver_kept = attributes(
        fg.Solver, method="amg", petsc={"ksp_max_it": 200}, tolerance=1e-6
    )
    simulation = fg.Simulation(
        mesh=fg.interval(1, 16),
        model=_blend(),
        initial=fg.Drops(centers=[(0,)], radius=0.5),
        degree=3,
        quadrature="exact",
        symmetry="spherical",
        noise=1e-6,
        distribution="gaussian",
        seed=2,
        start=1,
        scheme=scheme,
        dt=steps,
        solver=solver,
    )
    simulation.step(dt=1e-4)
    found = {"kept": [scheme_kept, steps_kept, solver_kept]}
    found["step"] = [simulation.time, simulation.steps, simulation.domain.periodic]
    found["check"] = "node spacing" in simulation.check()
    errors = simulation.verify(end=1.02, times=[1.005], every=0.01, per_decade=1, steady=1e-12)
    found["verify"] = {
        f"{name} in {kind}": bool(0 < error < 0.05)
        for name in errors
        for kind, error in errors[name].items()
    }
    found["status"] = simulation.run(1.02, steady=1e-12)
    found["before"] = _last(simulation)

    simulation.phi.x.array[:] *= 0.9
    simulation.model = fg.Model(mobility=2e-2, surface_tension=1, thickness=0.1)
    simulation.scheme, simulation.dt, simulation.solver = "2B", 1e-4, "lu"
    simulation.run(1.025)
    found["after"] = [_last(simulation), simulation.mu.x.array.max()]
    found["settings"] = [simulation.scheme.name, simulation.dt, simulation.solver.method]
    return found


def adaptive_mesh(folder):
    adapt, kept = attributes(fg.AdaptiveMesh, spacing=0.5, max_nodes=10_000)
    model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.02)
    drop = fg.Drops([(0.5,)], 0.2)
    simulation = fg.Simulation(fg.interval(1, 2), model, drop, adapt=adapt, dt=ACCURATE)
    simulation.run(0.01)
    return {"kept": kept, "last": _last(simulation)}


def flow(folder):
    fluids, kept = attributes(
        fg.Flow, density=[10, 1], viscosity=[1, 0.5], gravity=[0, -1], initial=["0.1*y", 0]
    )
    lid, lid_kept = attributes(fg.Wall, velocity=[0.1, 0])
    model, model_kept = attributes(
        fg.Model, mobility=1e-3, surface_tension=1, thickness=0.1, flow=fluids, walls={"top": lid}
    )
    domain = fg.rectangle(1, 10, periodic=["x"])
    simulation = fg.Simulation(domain, model, fg.Drops([(0.5, 0.5)], 0.3), dt=1e-3)
    simulation.run(0.02)
    speed = np.abs(simulation.at([0.5, 0.9], field="velocity")).max()
    return {"kept": [kept, lid_kept, model_kept], "last": _last(simulation), "speed": speed}


def _mixed(model, initial, **more):
    simulation = fg.Simulation(fg.interval(1, 20), model, initial, dt=ACCURATE, **more)
    simulation.run(0.02)
    peaks = {name: function.x.array.max() for name, function in simulation.fields.items()}
    return {"last": _last(simulation), "peaks": peaks, "names": simulation.field_names}


def several_fields(folder):
    c, c_kept = attributes(
        fg.Field,
        mobility=0.1,
        gradient_coefficient=1e-2,
        source="k*eta",
        walls={"left": fg.Wall(flux=0.1)},
        wells=(0.3, 0.7),
    )
    eta, eta_kept = attributes(
        fg.Field, mobility=5, gradient_coefficient=1e-2, conserved=False, wells=(0, 1)
    )
    general, general_kept = attributes(
        fg.Mixture,
        fields={"c": c, "eta": eta},
        potential="2*(c - 0.3 - 0.4*eta)^2 + eta^2*(1 - eta)^2",
        velocity=["0.1*sin(pi*x)"],
        constants={"k": 0.2},
    )
    oil, oil_kept = attributes(
        fg.Field, surface_tension={"water": 0.8, "air": 1.0}, contact_angles={"left": 80}
    )
    three = {"oil": oil, "water": fg.Field(surface_tension={"air": 1.4}), "air": fg.Field()}
    liquids, liquids_kept = attributes(fg.Mixture, fields=three, thickness=0.05, mobility=1e-2)
    shared = {"mobility": 0.1, "gradient_coefficient": 1e-2}
    a, a_kept = attributes(fg.Field, chi={"b": 1.5, "solvent": 1.2}, length=5, **shared)
    three = {"a": a, "b": fg.Field(length=3, **shared), "solvent": fg.Field(**shared)}
    blend, blend_kept = attributes(fg.Mixture, fields=three, scale=2)
    wave = "0.1*cos(pi*x)"
    return {
        "kept": [c_kept, eta_kept, general_kept, oil_kept, liquids_kept, a_kept, blend_kept],
        "general": _mixed(general, {"c": 0.5, "eta": f"0.5 + 3*{wave}"}, noise={"c": 1e-6}),
        "liquids": _mixed(liquids, {"oil": fg.Drops([(0,)], 0.3), "water": fg.Drops([(0,)], 0.7)}),
        "blend": _mixed(blend, {"a": f"0.3 + {wave}", "b": f"0.3 - {wave}"}),
    }


def _answers(run, file):
    """Make the calls that a `Simulation`, `Results` and a frame have in common."""
    distances, values = run.line(start=(0.5, 0), end=(0.5, 1), count=3, field="phi")
    spectrum = run.structure_factor(shape=16, field="phi")
    run.export(path=file, shape=4)
    with np.load(file) as exported:
        names = sorted(exported)
    return {
        "time": run.time,
        "names": run.field_names,
        "at": run.at(points=[(0.5, 0.1), (0.1, 0.9)], field="phi"),
        "line": [distances, values],
        "grid": run.grid(shape=(4, 2), field="phi"),
        "spectrum": [spectrum.k[:3], spectrum.S[:3], spectrum.length],
        "sizes": run.drop_sizes(phase="negative", field="phi"),
        "angle": run.contact_angle(boundary="bottom", near=(0.5, 0), field="phi"),
        "exported": names,
        "plots": [
            run.plot(ax=None, field="mu", z=None, cells=True, cmap="gray").has_data(),
            spectrum.plot(ax=None).has_data(),
        ],
    }


def _drop_on_a_wall():
    model = fg.Model(
        mobility=1e-2, surface_tension=1, thickness=0.06, contact_angles={"bottom": 80}
    )
    return fg.Simulation(fg.rectangle(1, 14), model, fg.Drops([(0.5, 0)], 0.35), dt=ACCURATE)


def output_and_results(folder):
    seen = []
    observer, observer_kept = attributes(
        fg.Observer,
        function=lambda simulation: seen.append(simulation.time),
        times=[0.013],
        every=0.02,
        per_decade=1,
        steps=10**6,
    )
    output, kept = attributes(
        fg.Output,
        directory=folder / "run",
        times=[0.015],
        every=0.01,
        per_decade=1,
        checkpoint_seconds=60,
        diagnostics=["regions", "interface", "length", "h2", "drop"],
        probes=[(0.5, 0.1)],
        pictures=False,
        resume=False,
        overwrite=True,
    )
    simulation = _drop_on_a_wall()
    status = simulation.run(end=0.04, output=output, observers=[observer], progress=False)
    results = fg.Results(directory=folder / "run")
    law = results.coarsening(start=0.01, end=0.04, shape=16)
    loaded = fg.Simulation.load(directory=folder / "run", model=simulation.model, comm=WORLD)
    image = fg.Image(source=np.tri(8), range=(-0.5, 1))
    starts = [image, results.grid(), results.frame(time=0.02), results, simulation]
    return {
        "kept": [kept, observer_kept, image.range],
        "status": [status, results.summary["status"], loaded.time],
        "summary": dict.fromkeys(simulation.summary, "a value"),
        "seen": [time for time in seen if time > 0.005],
        "times": [[time for time in results.times if time > 0.005], simulation.times],
        "last": _last(results),
        "simulation": _answers(simulation, folder / "simulation.npz"),
        "results": _answers(results, folder / "results.npz"),
        "frame": _answers(results.frame(time=0.02), folder / "frame.npz"),
        "law": [law.prefactor, law.times, law.lengths, law.plot(ax=None).has_data()],
        "exponent": [1 + law.exponent, 1 + law.error],
        "starts": [_last(fg.Simulation(fg.rectangle(1, 10), _blend(), one)) for one in starts],
    }


def optional_libraries(folder):
    simulation = _drop_on_a_wall()
    dataset, grid = simulation.to_xarray(shape=4), simulation.to_pyvista()
    return {"xarray": dataset["phi"].values, "pyvista": [grid.n_points, grid["phi"].max()]}


PARTS = [
    meshes,
    errors,
    potentials,
    open_system,
    thermal_noise,
    stepping,
    adaptive_mesh,
    flow,
    several_fields,
    output_and_results,
    optional_libraries,
]
