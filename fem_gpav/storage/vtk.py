"""VTK's XML files: a piece (.vtu), a frame of pieces (.pvtu) and a series of frames (.pvd).

meshio writes pieces too, but it would encode the unchanging cells anew for every frame.
"""

import base64
import mmap
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from imagecodecs import deflate_decode, deflate_encode  # zlib's format at twice its speed

_CELL_CODES = {
    "interval": 3,
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
}
_TYPES = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}
_BLOCK = 1 << 20
_OPENING = (
    '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" '
    'header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
)
_ARRAY = re.compile(rb'<DataArray type="(\w+)" Name="([^"]*)"[^>]*>')
COMPONENTS = {3: ("x", "y", "z"), 6: ("xx", "yy", "zz", "xy", "yz", "xz")}  # in ParaView's order
VON_MISES = "von Mises"  # which a piece that has the stress computes
_POINTS = 'type="Float64" Name="Points" NumberOfComponents="3"'


class PieceEncoder:
    """Makes the .vtu files of fields on one grid."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, name: str):
        self._head = (
            f"{_OPENING.format('UnstructuredGrid')}<UnstructuredGrid>\n"
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'
        ).encode()
        offsets = cells.shape[1] * np.arange(1, len(cells) + 1)
        self._geometry = b"".join(
            [
                b"<Points>\n",
                *_encode(_POINTS, points.astype("<f8"), 1),
                b"</Points>\n<Cells>\n",
                *_encode('type="Int32" Name="connectivity"', cells.astype("<i4"), 1),
                *_encode('type="Int32" Name="offsets"', offsets.astype("<i4"), 1),
                *_encode(
                    'type="UInt8" Name="types"', np.full(len(cells), _CELL_CODES[name], "u1"), 1
                ),
                b"</Cells>\n",
            ]
        )

    def encode(self, fields: Mapping[str, np.ndarray]) -> list[bytes]:
        """Return the file's content, in chunks."""
        arrays = [  # level 0: the digits of a field hardly compress
            chunk
            for name, values in with_vectors(fields).items()
            for chunk in _encode(
                _attributes(name, values.shape[1:]), values.astype("<f8", copy=False), 0
            )
        ]
        tail = b"</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
        first = f'<PointData Scalars="{next(iter(fields))}">\n'.encode()
        return [self._head, self._geometry, first, *arrays, tail]


class Piece:
    """A .vtu file of `PieceEncoder`'s, decoded only as far as it is used."""

    def __init__(self, path: Path):
        # An XML parser would take longer over the arrays' text than decoding it does.
        with open(path, "rb") as file:
            self._content = content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._arrays: dict[str, tuple[str, slice]] = {}
        end = 0
        while tag := _ARRAY.search(content, end):
            if (end := content.find(b"<", tag.end())) < 0:
                raise ValueError(f"{path.name} ends within an array")
            self._arrays[tag[2].decode()] = _TYPES[tag[1].decode()], slice(tag.end(), end)

    def __getitem__(self, name: str) -> np.ndarray:
        if name == VON_MISES:
            return magnitude(self["stress"].reshape(-1, 6))
        return np.frombuffer(_decode(self._text(name)), self._arrays[name][0])

    @property
    def fingerprint(self) -> int:
        """A number that two pieces share if they have the same grid."""
        # An array starts with the sizes of its compressed blocks, and ends in a checksum.
        texts = self._text("Points"), self._text("connectivity")
        return hash(
            tuple(bytes(text[: _header_length(text)]) + bytes(text[-16:]) for text in texts)
        )

    def grid(self) -> tuple[np.ndarray, np.ndarray, str]:
        """Return the points, the cells and the cell type."""
        types = self["types"]
        name = next(name for name, code in _CELL_CODES.items() if code == types[0])
        return self["Points"].reshape(-1, 3), self["connectivity"].reshape(len(types), -1), name

    def _text(self, name: str) -> memoryview:
        return memoryview(self._content)[self._arrays[name][1]]


def shown_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names of some nodal arrays, with each vector's in place of its components."""
    return tuple(_groups(names))


def with_vectors(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return nodal arrays with the components of each vector or tensor as its 3 or 6 columns."""
    shown = {}
    for name, parts in _groups(fields).items():
        zero = 0 * fields[parts[0]]
        columns = [fields.get(part, zero) for part in parts]
        shown[name] = np.column_stack(columns) if len(parts) > 1 else columns[0]
    return shown


def _groups(names: Iterable[str]) -> dict[str, list[str]]:
    """Return what a frame holds, each with the names of its components.

    The fields come before their chemical potentials, and are scalars whatever they are called.
    """
    names = list(names)
    first = next((i for i, name in enumerate(names) if name.partition("_")[0] == "mu"), 0)
    others = {name for name in names[first:] if not name.startswith("mu_")}
    groups: dict[str, list[str]] = {}
    for name in names:
        stem, _, end = name.rpartition("_")
        ends = next((ends for ends in COMPONENTS.values() if end in ends), ())
        if ends and {name, f"{stem}_{ends[0]}"} <= others and stem not in names:
            groups[stem] = [f"{stem}_{end}" for end in ends]
        else:
            groups[name] = [name]
    return groups


def _attributes(name: str, columns: tuple[int, ...]) -> str:
    counts = (f' NumberOfComponents="{count}"' for count in columns if count > 1)
    return f'type="Float64" Name="{name}"' + "".join(counts)


def parallel_frame(pieces: Iterable[str], fields: Iterable[str]) -> bytes:
    """Return the .pvtu file that joins the files `pieces`."""
    groups = _groups(fields)
    lines = [
        f'<PUnstructuredGrid GhostLevel="0">\n<PPointData Scalars="{next(iter(groups))}">',
        *(f"<PDataArray {_attributes(name, (len(parts),))}/>" for name, parts in groups.items()),
        f"</PPointData>\n<PPoints>\n<PDataArray {_POINTS}/>\n</PPoints>",
        *(f'<Piece Source="{piece}"/>' for piece in pieces),
        "</PUnstructuredGrid>\n</VTKFile>\n",
    ]
    return (_OPENING.format("PUnstructuredGrid") + "\n".join(lines)).encode()


def magnitude(values: np.ndarray) -> np.ndarray:
    """Return the length of vectors, or von Mises's measure of tensors, along the last axis."""
    if values.shape[-1] != 6:
        return np.linalg.norm(values, axis=-1)
    deviator = values[..., :3] - values[..., :3].mean(axis=-1, keepdims=True)
    return np.sqrt(1.5 * (deviator**2).sum(axis=-1) + 3 * (values[..., 3:] ** 2).sum(axis=-1))


def pieces_of(frame: Path) -> list[Path]:
    """Return the .vtu files of a frame."""
    if frame.suffix == ".vtu":
        return [frame]
    return [frame.parent / one.attrib["Source"] for one in ElementTree.parse(frame).iter("Piece")]


def collection(frames: Iterable[tuple[float, str]]) -> bytes:
    """Return the .pvd file that lists `frames`, each a time and a relative path."""
    lines = [
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>',
        *(f'<DataSet timestep="{time!r}" part="0" file="{file}"/>' for time, file in frames),
        "</Collection>\n</VTKFile>\n",
    ]
    return "\n".join(lines).encode()


def read_collection(path: Path) -> list[tuple[float, Path]]:
    """Return the time and the file of each frame in a .pvd file."""
    return [
        (float(entry.attrib["timestep"]), path.parent / entry.attrib["file"])
        for entry in ElementTree.parse(path).iter("DataSet")
    ]


def _encode(attributes: str, values: np.ndarray, level: int) -> list[bytes]:
    raw = np.ravel(values).view(np.uint8).data
    blocks = [deflate_encode(raw[at : at + _BLOCK], level) for at in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    opening = b'<DataArray %s format="binary">' % attributes.encode()
    text = base64.b64encode(header.tobytes()), base64.b64encode(b"".join(blocks))
    return [opening, *text, b"</DataArray>\n"]


def _header_length(text: memoryview) -> int:
    count = int.from_bytes(base64.b64decode(text[:12])[:8], "little")
    return 4 * -(-8 * (3 + count) // 3)


def _decode(text: memoryview) -> bytes:
    length = _header_length(text)
    ends = np.frombuffer(base64.b64decode(text[:length]), "<u8")[3:].cumsum().tolist()
    data = memoryview(base64.b64decode(text[length:]))
    parts = (data[a:b] for a, b in zip([0, *ends], ends, strict=False))
    try:
        return b"".join(deflate_decode(part, out=_BLOCK) for part in parts)
    except RuntimeError as error:
        raise ValueError(f"an array cannot be unpacked: {error}") from None
