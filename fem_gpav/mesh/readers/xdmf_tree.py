"""The tree of an XDMF file, with its references followed, and the arrays that it points to."""

import re
from math import prod
from xml.etree.ElementTree import Element

import numpy as np

from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import parse
from fem_gpav.mesh.readers.vtk.arrays import tree
from fem_gpav.runtime.errors import InputError

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_NUMBERS = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i1", "UChar": "u1"}


class Tree:
    """An XDMF file.

    Attributes:
        root: Its <Xdmf> element.
    """

    def __init__(self, source: MeshFile) -> None:
        self._source = source
        self.root = tree(source.data)
        self._roots = {"": self.root}
        self._arrays: dict[Element, np.ndarray] = {}

    def children(self, parent: Element, tag: str) -> list[Element]:
        """Return the children with a tag, including those that are only referred to."""
        found = []
        for child in parent:
            if child.tag.endswith("}include"):
                found += [item for item in self._included(child) if item.tag == tag]
            elif child.tag == tag:
                found.append(child)
        return [self._referred(item) for item in found]

    def values(self, parent: Element) -> list[np.ndarray]:
        """Return the array of each <DataItem> of an element."""
        items = self.children(parent, "DataItem")
        for item in items:
            if item not in self._arrays:
                self._arrays[item] = self._array(item)
        return [self._arrays[item] for item in items]

    def substitute(self, item: Element, array: np.ndarray) -> None:
        """Have `values` return `array` for a <DataItem>, which is then never read."""
        self._arrays[item] = array

    def _included(self, include: Element) -> list[Element]:
        name = include.get("href", "")
        if name not in self._roots:
            other = self._source.beside(name)
            if other.path.parent != self._source.path.parent:
                raise InputError(f"it includes {name} from another folder. Put them in one folder.")
            self._roots[name] = tree(other.data)
        pointer = include.get("xpointer", "/*")
        if counted := re.fullmatch(r"element\(([/\d]+)\)", pointer):
            pointer = re.sub(r"\d+", r"*[\g<0>]", counted[1])
        return _select(self._roots[name], re.sub(r"^xpointer\((.*)\)$", r"\1", pointer))

    def _referred(self, item: Element) -> Element:
        for _ in range(10):
            path = item.get("Reference")
            if path is None:
                return item
            item = _select(self.root, (item.text or "").strip() if path == "XML" else path)[0]
        raise ValueError("its references go round in a circle")

    def _array(self, item: Element) -> np.ndarray:
        kind = item.get("ItemType", item.get("Type", "Uniform")).lower()
        if kind == "hyperslab":
            selection, whole = self.values(item)
            ranges = selection.astype(int).reshape(3, -1).T
            return whole[tuple(slice(at, at + step * count, step) for at, step, count in ranges)]
        if kind in ("function", "coordinates", "collection", "tree"):
            raise InputError(
                f"XDMF data of type {kind} is not read. Open the file in ParaView, and save .vtu."
            )
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        number = _NUMBERS[item.get("NumberType", item.get("DataType", "Float"))]
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage == "XML":
            return parse(text, float if number == "f" else int, "<DataItem>").reshape(shape)
        name, _, key = text.rpartition(":") if storage.startswith("HDF") else (text, "", "")
        file = self._source.path.parent / name
        if not file.is_file():
            raise InputError(f"its data is in {file}, which does not exist. Keep the two together.")
        if storage.startswith("HDF"):
            import h5py

            with h5py.File(file, "r", locking=False) as heavy:
                return heavy[key][()].reshape(shape)
        order = ">" if item.get("Endian") == "Big" else "<"
        code = order + (number + item.get("Precision", "4"))[:2]
        return np.array(np.memmap(file, code, "r", int(item.get("Seek", 0)), prod(shape))).reshape(
            shape
        )


def _select(root: Element, path: str) -> list[Element]:
    """Return what an XPath selects. ElementTree's own search counts and filters otherwise."""
    top = Element("")
    top.append(root)
    found = [top]
    for depth, tag, tests in _STEP.findall(path):
        parents = found if depth == "/" else [item for one in found for item in one.iter()]
        found = []
        for parent in dict.fromkeys(parents):
            items = [child for child in parent if tag in ("*", child.tag)]
            for test in re.findall(r"\[\s*(.*?)\s*\]", tests):
                if test.isdecimal():
                    items = items[int(test) - 1 : int(test)]
                elif pair := re.fullmatch(r"""@(\w+)\s*=\s*["'](.*)["']""", test):
                    items = [item for item in items if item.get(pair[1]) == pair[2]]
                else:
                    items = [item for item in items if item.tag in re.findall(r"self::(\w+)", test)]
            found += items
    if not found or found == [top]:
        raise InputError(
            f"its reference {path[:80]!r} leads to nothing that could be found. Mend it, or open "
            "the file in ParaView and save it as .vtu."
        )
    return found
