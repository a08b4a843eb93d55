"""Run the shipped examples, and make docs/gallery.md and its pictures from them.

python demos/gallery.py [NAME...]

With names, only those pictures are redrawn. All of them take about eight minutes of one core.
"""

import argparse
import contextlib
import tempfile
from fnmatch import fnmatch
from pathlib import Path

from PIL import Image, ImageSequence

from fem_gpav.case.examples import list_examples
from fem_gpav.cli import main

DOCS = Path(__file__).resolve().parent.parent / "docs"
WIDTH = 900  # pixels
# Patterns of the examples' names, by what a user came for. Each goes where it first matches.
TOPICS = {
    "First steps": ["spinodal", "spinodal-3d", "adaptive", "drops", "variable-mobility"],
    "Alloys": ["fe-cr", "quench", "calphad", "cooling-alloy", "rafting", "pfhub-4*"],
    "Polymers": [
        "flory-huggins",
        "ternary",
        "copolymer",
        "drying",
        "membrane",
        "condensates",
        "micrograph",
    ],
    "Batteries and charges": ["lifepo4*", "pfhub-6*"],
    "Solidification": ["pfhub-3*", "snowflake", "dewetting"],
    "Wetting": ["wetting", "porous", "scan", "lens"],
    "Flow": ["flow", "bubble", "t-junction", "displacement", "double-emulsion", "surfactant"],
    "Spinodal and ripening benchmarks": ["pfhub-[12]*"],
    "More": ["*"],
}
ANIMATED = {"bubble": 380, "t-junction": 640, "displacement": 480}  # with their sizes in pixels
ANIMATED |= {"pfhub-3a": 320, "snowflake": 320, "dewetting": 560}
ANIMATED |= {"double-emulsion": 640, "surfactant": 480}
# The benchmarks run for a long time, and their patterns are best seen early.
_EARLY = ["--set", "time.end=1000", "--unset", "output", "--set", "output.times=[20,100]"]
OPTIONS = {name: _EARLY for name in list_examples() if name.startswith("pfhub-")}
OPTIONS["pfhub-3a"] = [
    "--set",
    "time.end=300",
    "--set",
    "mesh.size=200",
    "--set",
    "output.every=20",
]
for _quick in ("pfhub-4a", "pfhub-4c", "pfhub-6a", "pfhub-6b"):
    del OPTIONS[_quick]
OPENING = """# Gallery

Each picture is the `snapshots.png` that the command under it draws. The colour is the composition
φ, and red is the phase of larger φ. Three or more phases each have a colour, and arrows show
a flow. In a solid, the phase that fills less of it is opaque.
`fem-gpav example NAME` writes a [case file](case-file.md) into the current folder, which you can
then change. `python demos/gallery.py` makes this page anew.
"""


def page() -> str:
    """Return the text of the gallery."""
    examples, sections = list_examples(), [OPENING]
    for topic, patterns in TOPICS.items():
        names = dict.fromkeys(n for pattern in patterns for n in examples if fnmatch(n, pattern))
        sections += [f"## {topic}\n"] if names else []
        sections += [entry(name, examples[name]) for name in names]
        examples = {name: title for name, title in examples.items() if name not in names}
    return "\n".join(sections)


def entry(name: str, title: str) -> str:
    """Return an example's section."""
    options = "".join(f" '{o}'" if "[" in o else f" {o}" for o in OPTIONS.get(name, []))
    return (
        f"### {name}\n\n{title.rstrip('.')}.\n\n"
        f"![Snapshots of {name}](figures/gallery-{name}.png)\n\n"
        f"```console\n$ fem-gpav example {name} && fem-gpav run {name}.toml{options}\n```\n"
    )


def draw(name: str) -> None:
    """Run an example in a temporary folder, and keep a smaller copy of its snapshots."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if main(["example", name]) or main(["run", f"{name}.toml", *OPTIONS.get(name, [])]):
            raise SystemExit(f"The example {name} failed.")
        with Image.open(f"results/{name}/snapshots.png") as sheet:
            sheet.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
            small = sheet.quantize(192, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        if name in ANIMATED:
            animate(name)
    small.save(DOCS / "figures" / f"gallery-{name}.png", optimize=True)


def animate(name: str) -> None:
    """Keep a smaller copy of the animation of the run in this folder."""
    if main(["plot", f"results/{name}"]):
        raise SystemExit(f"The example {name} could not be animated.")
    with Image.open(f"results/{name}/animation.gif") as animation:
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(animation)]
    for frame in frames:
        frame.thumbnail((ANIMATED[name],) * 2, Image.Resampling.BOX)
    palette = frames[len(frames) // 2].quantize(24, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    path = DOCS / "figures" / f"animation-{name}.gif"
    first.save(path, save_all=True, append_images=rest, duration=150, loop=0, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the examples to redraw")
    for name in parser.parse_args().names or list_examples():
        draw(name)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")
