"""SciPy's sparse matrices, imported on first use. That takes 0.1 s, and a grid never needs them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    def __getattr__(self, name: str) -> Any:
        if name in ("csgraph", "linalg"):
            return import_module(f"scipy.sparse.{name}")
        return getattr(import_module("scipy.sparse"), name)


if TYPE_CHECKING:
    from scipy import sparse
else:
    sparse = _Deferred()

__all__ = ["sparse"]
