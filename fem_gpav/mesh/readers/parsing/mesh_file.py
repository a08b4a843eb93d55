"""A mesh file as the readers get it: unpacked, and with the user's choice among its meshes."""

import zlib
from collections.abc import Sequence
from importlib import import_module
from io import BytesIO
from pathlib import Path

from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.memory import available_bytes
from fem_gpav.runtime.text import decode, read_bytes

_PACKERS = {b"\x1f\x8b\x08": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_PACKED = (".gz", ".bz2", ".xz")
_BYTES_PER_FILE_BYTE = 4  # the least that any format takes to load


class MeshFile:
    """One file.

    Attributes:
        path: Where it is.
        name: That path without the extension of a compressor.
        data: Its unpacked content.
        part: The name of the mesh to read, if the user gave one.
        offered: Whether the reader had meshes to choose from.
    """

    def __init__(self, path: Path, part: str | None = None) -> None:
        room = available_bytes() // _BYTES_PER_FILE_BYTE
        if path.is_file() and path.stat().st_size > room:
            raise MemoryError
        self.path, self.part, self.offered = path, part, False
        self.name = path.with_suffix("") if path.suffix.lower() in _PACKED else path
        self.data = read_bytes(path)
        for mark, packer in _PACKERS.items():
            if self.data.startswith(mark):
                self.data = _unpacked(path, self.data, packer, room)

    def text(self) -> str:
        """Return the content as text with Unix line ends."""
        return decode(self.data, "the file")

    def beside(self, name: str) -> "MeshFile":
        """Return a file that this one refers to."""
        found = self.find(name)
        if found is None:
            raise InputError(
                f"it refers to {self.path.parent / name}, which does not exist. "
                "Keep the files together."
            )
        return MeshFile(found)

    def find(self, name: str) -> Path | None:
        """Return the path of a file relative to this one, packed or not, if there is one."""
        names = (name.replace("\\", "/") + ending for ending in ("", *_PACKED))
        return next(filter(Path.is_file, map(self.path.parent.joinpath, names)), None)

    def choose(self, names: Sequence[str]) -> int:
        """Return which of the file's meshes to read."""
        self.offered = True
        listing = ", ".join(map(repr, names))
        if self.part is None and len(names) > 1:
            raise InputError(
                f"the file holds several meshes: {listing}. Choose one with `part` "
                "(mesh.part in a case file, --part for `fem-gpav mesh`)."
            )
        if self.part is None:
            return 0
        folded = [name.casefold() for name in names]
        if self.part not in names and self.part.casefold() not in folded:
            raise InputError(f"the file has no part {self.part!r}. Choose from: {listing}.")
        return names.index(self.part) if self.part in names else folded.index(self.part.casefold())


def _unpacked(path: Path, data: bytes, packer: str, room: int) -> bytes:
    module = import_module(packer)
    chunks = list[bytes]()
    try:
        with module.open(BytesIO(data)) as stream:
            while chunk := stream.read(2**24):
                chunks.append(chunk)
                if len(chunks) * 2**24 > room + 2**24:
                    raise MemoryError
    except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise InputError(
            f"{path.name} cannot be unpacked: it is truncated or damaged. Copy it again."
        ) from None
    return b"".join(chunks)
