"""Telling a file's format: by its content, and by its extension only where that says nothing."""

import re
from io import BytesIO
from typing import NamedTuple

from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import marked_encoding


class Format(NamedTuple):
    """A format that is read.

    Attributes:
        name: What users call it.
        reader: Its module, and after a colon the function, if that is not `read`.
        extensions: Its usual extensions, with blanks between them.
        mark: A pattern that the start of such a file matches.
    """

    name: str
    reader: str
    extensions: str
    mark: str = "(?!)"


_TOP = r"\A\s*(?:#[^\n]*\n\s*)*"  # before the first line that is no comment
_REAL = r"[ \t]+[-+.\d][-+.\deEdD]*"
_LINE_END = r"[ \t]*\n\s*"
_MED = Format("MED", "med", ".med .rmed .mmed")
_EXODUS = Format("Exodus", "exodus", ".exo .e .ex2 .exii .g .gen", r"\ACDF[\x01\x02\x05]")
_STL = Format("STL", "through_meshio:read_stl", ".stl", r"(?i)\A\s*solid\b.*\n\s*(facet|endsolid)")
_TRIANGLE = Format("TetGen or Triangle", "triangle", ".node .ele .face .edge .poly")
#: In the order of trying, with the least distinctive marks last.
FORMATS = (
    _MED,
    _EXODUS,
    Format("VTK", "vtk.legacy", ".vtk", r"(?i)\A\s*# *vtk DataFile"),
    Format("VTK XML", "vtk.xml_files", ".vtu .vtp .vts .vtr .vti .pvtu .pvd .vtm", r"<VTKFile\b"),
    Format("XDMF", "xdmf", ".xdmf .xmf", r"<Xdmf\b"),
    Format("DOLFIN XML", "dolfin", ".xml", r"<dolfin\b"),
    Format("Gmsh", "gmsh.msh", ".msh", r"(?im)^[ \t]*\$(MeshFormat|NO[DE])[ \t]*$"),
    Format("PLY", "surfaces.ply", ".ply", r"(?i)\A\s*ply\s"),
    Format("OFF", "surfaces.off", ".off", _TOP + r"(ST)?C?N?4?n?OFF(?![a-zA-Z])"),
    Format("Medit", "medit", ".mesh", "(?i)" + _TOP + "MeshVersionFormatted"),
    Format(
        "binary Medit",
        "through_meshio:read_binary_medit",
        ".meshb",
        r"\A(\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04])",
    ),
    Format("Netgen", "netgen", ".vol", _TOP + r"mesh3d\s"),
    Format("COMSOL", "comsol", ".mphtxt", _TOP + r"0 1\s[\s\S]*?\b3 obj\b"),
    Format("SU2", "su2", ".su2", r"(?m)^[ \t]*(NDIME|NZONE)[ \t]*="),
    Format("UNV", "unv", ".unv .uff", r"\A\s*-1" + _LINE_END + r"\d+b?\s"),
    _STL,
    Format(
        "Abaqus",
        "abaqus.deck",
        ".inp",
        r"(?im)^[ \t]*\*(heading|node|part|element|include)[ \t]*(,|$)",
    ),
    Format(
        "Nastran",
        "nastran",
        ".bdf .nas .fem .nastran",
        r"(?im)^[ \t]*BEGIN +BULK|^GRID\*?[ \t,]+\d+[ \t,]",
    ),
    Format("OBJ", "surfaces.obj", ".obj", rf"(?m)^[ \t]*v({_REAL}){{3}}"),
    Format(
        "AVS UCD",
        "through_meshio:read_ucd",
        ".avs .ucd",
        _TOP + rf"\d+([ \t]+\d+){{4}}{_LINE_END}\d+({_REAL}){{3}}{_LINE_END}",
    ),
    _TRIANGLE,
    Format(
        "FreeFEM",
        "freefem",
        "",
        rf"\A\s*\d+([ \t]+\d+){{2}}{_LINE_END}[-+.\deE]+({_REAL}){{2,3}}{_LINE_END}",
    ),
    # A script is run, and so it is taken for one only if its name says so.
    Format("Gmsh script", "gmsh.geo", ".geo .geo_unrolled"),
)

_BY_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save it as .vtu."
_BY_GMSH = 'Mesh it first, for instance with a .geo file that holds: Merge "FILE";'
#: For the signature of each format that is not read, the message and the remedy.
_FOREIGN = {
    r"\Aversion https://git-lfs": "only a Git LFS pointer. Run `git lfs pull`.",
    r"(?i)\A\s*<(!doctype +html|html)": "a web page. Download the raw file instead.",
    r"\APK\x03\x04": "a zip archive, such as a COMSOL model. Unpack it, or export its mesh.",
    r"\A[\s\S]{257}ustar": "a tar archive. Unpack it first.",
    r"\AMFEM ": "in MFEM's own format, which is not read. Save it with Mesh::PrintVTK.",
    r"\A\s*\(\d+\s": f"in Fluent's format, which is not read. {_BY_PARAVIEW}",
    r"\A.{4}ADF Database": f"in CGNS format, which is not read. {_BY_PARAVIEW}",
    r"(?m)^FoamFile\b": f"part of an OpenFOAM case, which is not read. {_BY_PARAVIEW}",
    r"(?im)\A#!TDV|^[ \t]*ZONE[ \t]+\w+[ \t]*=": (
        f"in Tecplot's format, which is not read. {_BY_PARAVIEW}"
    ),
    r"(?im)^\*KEYWORD\b": "an LS-DYNA deck, which is not read. Export Nastran or Abaqus input.",
    r"(?im)^(/PREP7|NBLOCK,)": "ANSYS input, which is not read. Export Nastran or Abaqus input.",
    r"\*\* GAMBIT NEUTRAL FILE": f"a Gambit neutral file, which is not read. {_BY_PARAVIEW}",
    r"\A\s*ISO-10303": f"a STEP geometry and no mesh. {_BY_GMSH}",
    r"\A.{72}S[ 0]{6}1\n": f"an IGES geometry and no mesh. {_BY_GMSH}",
    r"netgen::": "in Netgen's binary format, which is not read. Save it as .vol.",
    r"(?m)^CASCADE Topology": f"a BREP geometry and no mesh. {_BY_GMSH}",
    r"\A\0\0\0\0\x01\0\0\0": "in COMSOL's binary format, which is not read. Export it as .mphtxt.",
    _TOP + r"\d+\s+(data|geom|data_geom)\s+step": (
        f"an AVS UCD file of several steps, which is not read. {_BY_PARAVIEW}"
    ),
    rf"\A\s*\d+{_LINE_END}[-+.\deE]+({_REAL}){{2}}{_LINE_END}": (
        "a list of points, perhaps Netgen's neutral format, which is not read. Save it as .vol."
    ),
    r"\A(\x89PNG|II\*\0|MM\0\*|\xff\xd8\xff)": "a picture and no mesh. Give it as mesh.image.",
}


def identify(source: MeshFile) -> tuple[Format, bool]:
    """Return a file's format, and whether more than its extension says so."""
    data, extension = source.data, source.name.suffix.lower()
    if not data[:4096].strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe") and not data[4096:].strip(b"\0"):
        raise InputError("the file is empty. Export the mesh again.")
    if data.startswith(b"\x89HDF"):
        return _inside_hdf5(data), True
    if source.name.name.lower().endswith(".vol.bin"):
        raise InputError(f"the file is {_FOREIGN['netgen::']}")
    if len(data) == 84 + 50 * int.from_bytes(data[80:84], "little"):
        return _STL, True
    start = data[: 2**16].removeprefix(b"\xef\xbb\xbf")
    head = start.decode(marked_encoding(start) or "latin-1", errors="replace")
    head = head.replace("\r\n", "\n").replace("\r", "\n")
    named = [kind for kind in FORMATS if extension in kind.extensions.split()]
    for kind in (*named, *FORMATS):
        if re.search(kind.mark, head) and not _is_foreign_deck(kind, head):
            return kind, True
        if kind is _TRIANGLE and named == [kind] and re.search(_TOP + r"\d+\s", head):
            return kind, True
    for mark, what in _FOREIGN.items():
        if re.search(mark, head):
            raise InputError(f"the file is {what}")
    if named:  # a binary STL file has no mark but its length
        return named[0], named[0] is _STL and b"\0" in data[80:84]
    raise InputError(
        "neither its content nor its extension is that of a mesh format that is read. "
        f"Those are: {', '.join(kind.name for kind in FORMATS)}."
    )


def _is_foreign_deck(kind: Format, head: str) -> bool:
    """Return whether what looks like Abaqus input is LS-DYNA's, which has *NODE too."""
    return kind.reader == "abaqus.deck" and bool(re.search(r"(?im)^\*KEYWORD\b", head))


def _inside_hdf5(data: bytes) -> Format:
    import h5py

    try:
        with h5py.File(BytesIO(data), "r") as file:
            names = set(file)
    except Exception as error:
        raise InputError("this HDF5 file is truncated or damaged. Copy it again.") from error
    if names & {"ENS_MAA", "INFOS_GENERALES"}:
        return _MED
    if "num_nodes" in names:
        return _EXODUS
    if names & {"VTKHDF", "CGNSLibraryVersion"}:
        kind = "VTKHDF" if "VTKHDF" in names else "CGNS"
        raise InputError(f"the file is in {kind} format, which is not read. {_BY_PARAVIEW}")
    raise InputError(
        "the file is HDF5, but neither MED nor Exodus. If an .xdmf file describes it, give that."
    )
