"""The user's wishes for a mesh that follows the interfaces."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from fem_gpav.runtime.errors import InputError, positive, suggestion, whole
from fem_gpav.runtime.values import settle, unchanging

__all__ = ["AdaptiveMesh"]


@unchanging
@dataclass(frozen=True)
class AdaptiveMesh:
    """A mesh whose cells follow the interfaces.

    Args:
        spacing: The widest distance between nodes at an interface, in its thicknesses. By default
            it is one that is accurate for the elements' degree.
        max_nodes: A run that needs more nodes than this stops, at a checkpoint.
    """

    spacing: float | None = None
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None:
            settle(self, spacing=positive("spacing", self.spacing))
            if not 0.01 <= self.spacing <= 4:
                raise InputError(
                    f"spacing counts in thicknesses of the interface, and must be from 0.01 to 4, "
                    f"not {self.spacing:g}. About 0.6 is accurate."
                )
        if self.max_nodes is not None:
            settle(self, max_nodes=whole("max_nodes", self.max_nodes, 1))


def as_adaptive(adapt: object) -> AdaptiveMesh | None:
    """Return the settings that the argument `adapt` stands for, or None for a fixed mesh."""
    if adapt is None or isinstance(adapt, bool):
        return AdaptiveMesh() if adapt else None
    if isinstance(adapt, Mapping):
        known = [field.name for field in fields(AdaptiveMesh)]
        for name in set(adapt) - set(known):
            raise InputError(f"adapt has no setting {name!r}. {suggestion(str(name), known)}")
        return AdaptiveMesh(**adapt)
    if not isinstance(adapt, AdaptiveMesh):
        raise InputError(f"adapt must be True, False or an AdaptiveMesh, not {adapt!r}.")
    return adapt
