"""The shipped cases: the TOML files in this folder. The first line of each says what it shows."""

import tomllib
from pathlib import Path

from fem_gpav.runtime.errors import InputError, suggestion

_FOLDER = Path(__file__).parent


def list_examples() -> dict[str, str]:
    """Return each example's name with its one-line description."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_FOLDER.glob("*.toml"))
    }


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example into `folder`, with any file that it needs, and return the copies.

    Raises:
        InputError: If there is no such example, or a different file is in the way.
    """
    stem = name.lower().removesuffix(".toml")
    if stem not in (known := list_examples()):
        raise InputError(f"there is no example named {name!r}. {suggestion(stem, known)}")
    case = _FOLDER / f"{stem}.toml"
    tables = tomllib.loads(case.read_text(encoding="utf-8"))
    potential = tables.get("model", {}).get("potential")
    ready = potential if isinstance(potential, dict) else {}
    files = [tables["mesh"].get("file"), ready.get("table"), ready.get("database")]
    sources = [case, *(_FOLDER / file for file in files if file)]

    copies = {folder / source.name: source.read_bytes() for source in sources}
    if image := tables["mesh"].get("image") or tables.get("initial", {}).get("image"):
        from fem_gpav.case.examples.simulated import IMAGES  # `doctor` must start without SciPy

        copies[folder / image] = IMAGES[image]()
    for copy, content in copies.items():
        if copy.exists() and (copy.is_dir() or copy.read_bytes() != content):
            raise InputError(f"{copy} exists and differs from the example. Move or remove it.")
    for copy, content in copies.items():
        copy.write_bytes(content)
    return list(copies)
