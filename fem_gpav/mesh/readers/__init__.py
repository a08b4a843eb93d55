"""Mesh files to `Contents`, with a module for each format."""

import re
from importlib import import_module

import numpy as np

from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.formats import identify
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError, SimulationWarning


def unreadable(error: BaseException) -> str | None:
    """Return why a file that may be sound could not be read, if an error tells that."""
    text = " ".join(str(error).split())[:160]
    if re.search(
        r"(?i)plugin|filter.*(not registered|unavailable|undefined)|undefined filter", text
    ):
        return "is compressed with an HDF5 filter that is missing here. Save it with gzip or none."
    if isinstance(error, PermissionError | BlockingIOError) or re.search(
        r"already open|\block", text
    ):
        return f"cannot be opened ({text}). Close it elsewhere, and check its permissions."
    return None


def read(source: MeshFile) -> Contents:
    """Return what a file holds.

    Raises:
        InputError: With a message that is to follow the file's name.
    """
    kind, certain = identify(source)
    module, _, function = kind.reader.partition(":")
    try:
        with np.errstate(all="ignore"):  # numbers that are not finite are refused later
            contents = getattr(import_module(f"{__name__}.{module}"), function or "read")(source)
    except (InputError, MemoryError, SimulationWarning):
        raise
    except ImportError as error:
        package = str(error.name).partition(".")[0]
        raise InputError(
            f"this {kind.name} file needs the Python package {package}: pip install {package}"
        ) from error
    except (Exception, SystemExit) as error:  # parsers fail in every way on a damaged file
        if cause := unreadable(error):
            raise InputError(f"this {kind.name} file {cause}") from error
        if not certain:
            raise InputError(
                f"its extension stands for {kind.name}, but its content is not in that format or "
                "in any other that is read. Export the mesh again, as Gmsh or VTU for instance."
            ) from error
        detail = " ".join(str(error).split())[:160]
        raise InputError(
            f"this {kind.name} file is truncated or damaged{f' ({detail})' if detail else ''}. "
            "Copy or export the mesh again."
        ) from error
    if source.part is not None and not source.offered:
        raise InputError(f"the file has no parts to choose from. Leave out part = {source.part!r}.")
    return contents
