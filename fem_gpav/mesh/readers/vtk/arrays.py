"""The tree of a VTK XML file, and its arrays in each of their encodings."""

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.numbers import parse
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import as_utf8, decode

_APPENDED = re.compile(rb"""<AppendedData[^>]*encoding=["'](\w+)["'][^>]*>\s*_""")


def tree(data: bytes) -> ElementTree.Element:
    """Return the root of an XML file in any encoding."""
    return ElementTree.fromstring(re.sub(r"\A\s*<\?xml.*?\?>", "", decode(data, "the file")))


class Document:
    """A VTK XML file.

    Attributes:
        root: Its <VTKFile> element.
    """

    def __init__(self, data: bytes) -> None:
        appended = _APPENDED.search(data)
        self._raw = appended is not None and appended[1] == b"raw"
        if not self._raw:
            data = as_utf8(data, "the file")
            appended = _APPENDED.search(data)
        if b"</VTKFile>" not in data[-4096:]:
            raise ValueError("it does not end in </VTKFile>")
        self._appended = b""
        if appended:  # raw data is no XML
            self._appended = data[appended.end() : data.rindex(b"</AppendedData>")]
            data = data[: appended.start()] + b"</VTKFile>"
        self.root = tree(data)
        self._order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        offsets = (int(item.get("offset", 0)) for item in self.root.iter())
        self._offsets = sorted({*offsets, len(self._appended)})

    def array(self, item: ElementTree.Element, rows: int) -> np.ndarray:
        """Return the values of a <DataArray> of `rows` tuples."""
        name, storage = item.get("Name", "an array"), item.get("format", "ascii").lower()
        count = rows * int(item.get("NumberOfComponents") or 1)
        bits = item.attrib["type"] == "Bit"
        kind = np.dtype("u1" if bits else item.attrib["type"].lower()).newbyteorder(self._order)
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if not count:
            return np.empty(0, kind)
        if storage == "ascii":
            values = parse(text, float if kind.kind == "f" else int, name)
        else:
            if storage == "appended":
                start = int(item.attrib["offset"])
                stored = self._appended[start : self._offsets[bisect_right(self._offsets, start)]]
            else:
                stored = text.encode()
            if storage != "appended" or not self._raw:
                # A header may be encoded apart from its data, and then has padding of its own.
                parts = b"".join(stored.split()).split(b"=")
                stored = b"".join(base64.b64decode(part + b"==") for part in parts)
            values = np.frombuffer(self._unpacked(stored, count * kind.itemsize, name), kind)
            values = np.unpackbits(values)[:count] if bits else values
        if len(values) != count:
            raise ValueError(f"{name} holds {len(values)} numbers where {count} should be")
        return values

    def _unpacked(self, stored: bytes, most: int, name: str) -> bytes:
        cursor, compressor = Cursor(stored), self.root.get("compressor")
        first = int(cursor.binary(1, self._header, name)[0])
        if not compressor:
            return cursor.binary(first, "u1", name).tobytes()
        full, last, *sizes = cursor.binary(2 + first, self._header, name).tolist()
        lengths = [full] * (first - 1) + [last or full]
        if not 0 < sum(lengths) <= most or not full:
            raise ValueError(f"{name} is not as long as it should be")
        blocks = [cursor.binary(size, "u1", name).tobytes() for size in sizes]
        return b"".join(_inflated(compressor, *pair) for pair in zip(blocks, lengths, strict=True))


def _inflated(compressor: str, block: bytes, length: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        import lz4.block

        return lz4.block.decompress(block, uncompressed_size=min(length, 256 * len(block)))
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"data packed by {compressor} is not read. Save it with zlib.")
    stream = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    data = stream.decompress(block, length + 1)
    if not stream.eof:  # where the checksum is
        raise ValueError("a compressed block breaks off")
    return data
