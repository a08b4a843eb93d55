"""What boundaries and regions have in common: names, numbers, and DOLFINx's tags."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import dolfinx
import numpy as np

from fem_gpav.runtime.errors import InputError, suggestion

# The local numbers of some cells or facets, or a marker function.
Selection = np.ndarray | Sequence[int] | Callable[[np.ndarray], np.ndarray]
Selections: TypeAlias = "dolfinx.mesh.MeshTags | Mapping[str | int, Selection] | None"


class Groups(Mapping[str, np.ndarray]):
    """Groups by name. The names are the same on every rank.

    Attributes:
        numbers: The name of each numbered group.
        absent: For a name that a user may expect here, why it is not.
    """

    noun, plural = "group", "groups"

    def __init__(
        self, members: dict[str, np.ndarray], numbers: dict[int, str], absent: dict[str, str]
    ) -> None:
        self._members = members
        self.numbers = numbers
        self.absent = absent

    def __getitem__(self, name: str) -> np.ndarray:
        return self._members[name]

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self)})"

    def find(self, key: str | int) -> str:
        """Return the name of the group that `key` means: a name in any letter case, or a number."""
        word = str(key).strip()
        if word in self:
            return word
        matches = [name for name in self if _folded(name) == _folded(word)]
        if len(matches) > 1:
            raise InputError(
                f"The {self.noun} {key!r} could be {' or '.join(map(repr, matches))}. "
                "Use the exact letter case."
            )
        if matches:
            return matches[0]
        if word.removeprefix("-").isdecimal() and int(word) in self.numbers:
            return self.numbers[int(word)]
        for name, reason in self.absent.items():
            if _folded(name) == _folded(word):
                raise InputError(f"{key!r} is not a {self.noun}: {reason}. {self._listing()}")
        near = suggestion(word, self)
        hint = f"{near} " if near.startswith("Did") and not word.isdecimal() else ""
        raise InputError(f"The mesh has no {self.noun} {key!r}. {hint}{self._listing()}")

    def _shown_numbers(self) -> dict[int, str]:
        return self.numbers

    def _listing(self) -> str:
        if not self:
            return f"The mesh has no {self.noun} groups."
        labels = {name: name for name in self}
        labels |= {
            name: f"{name} ({n})" for n, name in self._shown_numbers().items() if name != str(n)
        }
        return f"Its {self.plural} are: {', '.join(labels.values())}."


def from_tags(
    mesh: dolfinx.mesh.Mesh,
    tags: "dolfinx.mesh.MeshTags",
    argument: str,
    entities: str,
    dimension: int,
) -> dict[int, np.ndarray]:
    """Return the local entities of each value that `MeshTags` have on any rank. Collective."""
    if not all(hasattr(tags, part) for part in ("dim", "indices", "values")):
        raise InputError(
            f"{argument} must be DOLFINx MeshTags, or a mapping from names to {entities} or marker "
            f"functions, not {type(tags).__name__}."
        )
    if tags.dim != dimension:
        raise InputError(
            f"{argument} must tag {entities}, of dimension {dimension}. "
            f"These tags are of dimension {tags.dim}."
        )
    values = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values))))
    if np.any(values != np.round(values)):
        raise InputError(f"The values of the tags in {argument} must be whole numbers.")
    return {int(value): tags.indices[tags.values == value] for value in values}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
