"""Make the meshes in this folder with Gmsh: python meshes/make.py [NAME...] [--out DIR]."""

import argparse
import itertools
from pathlib import Path

import gmsh

occ = gmsh.model.occ


def pfhub_t():
    """The T of PFHub benchmark 1c, in squares of side 2."""
    stem = occ.addRectangle(0, 0, 0, 20, 100)
    bar = [occ.addRectangle(x, 100, 0, width, 20) for x, width in ((-40, 40), (0, 20), (20, 40))]
    occ.fragment([(2, stem)], [(2, part) for part in bar])
    finish(2, size=2, order=1, name=lambda low, high: "wall")
    in_squares(2)


def pfhub_d():
    """The domain of PFHub benchmark 6b: a rectangle, and a half disc whose arc is the right."""
    corners = [(0, 0), (50, 0), (100, 50), (50, 100), (0, 100), (50, 50)]
    a, b, tip, c, d, centre = (occ.addPoint(x, y, 0) for x, y in corners)
    arcs = [occ.addCircleArc(b, centre, tip), occ.addCircleArc(tip, centre, c)]
    loop = occ.addCurveLoop([occ.addLine(a, b), *arcs, occ.addLine(c, d), occ.addLine(d, a)])
    occ.addPlaneSurface([loop])

    def name(low, high):
        return "left" if high[0] < 1 else "right" if high[0] > 51 else "sides"

    finish(2, size=3.5, order=2, name=name)


def t_junction():
    """The channel [−1, 6] × [0, 1], and a branch of half its width that joins it from above."""
    channel = [occ.addRectangle(x, 0, 0, width, 1) for x, width in ((-1, 1), (0, 0.5), (0.5, 5.5))]
    occ.fragment([(2, occ.addRectangle(0, 1, 0, 0.5, 1))], [(2, part) for part in channel])

    def name(low, high):
        ends = {"inlet": high[0] < -0.9, "outlet": low[0] > 5.9, "branch": low[1] > 1.9}
        return next((end for end, found in ends.items() if found), "wall")

    finish(2, size=0.125, order=1, name=name)
    in_squares(0.125)


def in_squares(side):
    """Divide each rectangle into squares."""
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, round(occ.getMass(1, curve) / side) + 1)
    for _, surface in gmsh.model.getEntities(2):
        gmsh.model.mesh.setTransfiniteSurface(surface)
        gmsh.model.mesh.setRecombine(2, surface)


def plate_with_holes():
    """The plate [0, 2] × [0, 1] with three round holes."""
    holes = [(0.45, 0.62, 0.17), (1.0, 0.36, 0.17), (1.55, 0.62, 0.17)]
    plate = occ.addRectangle(0, 0, 0, 2, 1)
    occ.cut([(2, plate)], [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in holes])
    finish(2, size=0.055, order=2, name=lambda *box: side(*box, width=2) or "holes")


def porous():
    """The channel [0, 2] × [0, 1] through pillars, in an upper and a lower family."""
    pillars = []
    for column, row in itertools.product(range(4), range(2)):
        x, y = 0.32 + 0.42 * column + 0.1 * row, 0.27 + 0.46 * row
        pillars.append((2, occ.addDisk(x, y, 0, 0.12, 0.12)))
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 1))], pillars)

    def name(low, high):
        return side(low, high, width=2) or ("upper_pillars" if low[1] > 0.5 else "lower_pillars")

    finish(2, size=0.055, order=2, name=name)


def disc():
    """The unit disc."""
    occ.addDisk(0, 0, 0, 1, 1)
    finish(2, size=0.09, order=2, name=lambda low, high: "rim")


def sphere():
    """The surface of the unit sphere."""
    occ.remove([(3, occ.addSphere(0, 0, 0, 1))])
    finish(2, size=0.14, order=2, name=lambda low, high: None)


def block_with_bore():
    """The block [0, 1] × [0, 1] × [0, 0.4] with a bore of radius 0.22 along z."""
    occ.cut(
        [(3, occ.addBox(0, 0, 0, 1, 1, 0.4))], [(3, occ.addCylinder(0.5, 0.5, 0, 0, 0, 1, 0.22))]
    )

    def name(low, high):
        if high[2] - low[2] < 1e-3:
            return "base" if low[2] < 0.2 else "lid"
        return "sides" if side(low, high, width=1) else "bore"

    finish(3, size=0.115, order=2, name=name)


def side(low, high, width):
    """Return the side of [0, width] × [0, 1] that a bounding box lies on, if any."""
    gaps = {"left": high[0], "right": width - low[0], "bottom": high[1], "top": 1 - low[1]}
    return next((name for name, gap in gaps.items() if gap < 1e-3), None)


def finish(dimension, size, order, name):
    """Set the cell size and order, and group the boundary by `name(lowest, highest corner)`."""
    occ.synchronize()
    body = gmsh.model.getEntities(dimension)
    groups = {}
    for entity in gmsh.model.getBoundary(body, oriented=False):
        box = gmsh.model.getBoundingBox(*entity)
        groups.setdefault(name(box[:3], box[3:]), []).append(entity[1])
    for label in sorted(filter(None, groups)):
        gmsh.model.addPhysicalGroup(dimension - 1, groups[label], name=label)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in body], name="domain")
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.ElementOrder", order)


def main():
    makers = (pfhub_t, pfhub_d, t_junction, plate_with_holes, porous, disc, sphere, block_with_bore)
    known = {maker.__name__: maker for maker in makers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no mesh is called {', '.join(unknown)}; choose from {', '.join(known)}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names or known:
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        known[name]()
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(options.out / f"{name}.msh"))
        gmsh.finalize()


if __name__ == "__main__":
    main()
