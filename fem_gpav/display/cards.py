"""How an object shows itself in a notebook: a table of facts, beside its picture."""

import base64
import io
from collections.abc import Callable, Mapping
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def card(title: str, facts: Mapping[str, object], draw: Callable[["Axes"], object] | None) -> str:
    """Return HTML. `draw` takes Matplotlib axes."""
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(worded(value))}</td></tr>"
        for name, value in facts.items()
    )
    picture = f'<img alt="{escape(title)}" width="400" src="{_png(draw)}">' if draw else ""
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1.5em;align-items:flex-start">'
        f'<div style="max-width:30em"><b>{escape(title)}</b><table>{rows}</table></div>'
        f"{picture}</div>"
    )


def worded(value: object) -> str:
    """Return a fact as text."""
    if isinstance(value, tuple | list):
        return ", ".join(map(worded, value)) or "none"
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else "none" if value is None else str(value)


def _png(draw: Callable[["Axes"], object]) -> str:
    from matplotlib.figure import Figure  # not pyplot's, which a notebook would show again

    figure, stream = Figure((4.6, 3.5), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(stream, format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
