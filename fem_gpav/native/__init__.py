"""Small C kernels, compiled for this processor on first use and cached."""

from fem_gpav.native.build import Library, load, record, source

__all__ = ["Library", "load", "record", "source"]
