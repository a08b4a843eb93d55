"""What a run records: its history, frames, checkpoints and pictures, and calls to observers."""

import os
from pathlib import Path

from fem_gpav.output.options import Observer, Output

__all__ = ["Observer", "Output", "plot_run"]


def plot_run(directory: str | os.PathLike[str], animation: bool = True) -> list[Path]:
    """Draw the pictures of a run, finished or not, into its folder. Serial; needs no display.

    Args:
        directory: The run's folder.
        animation: Whether to make animation.gif as well as history.png and snapshots.png.

    Returns:
        The files written.

    Raises:
        InputError: If the folder holds no run that can be read, or cannot be written to.
    """
    from fem_gpav.output.pictures import draw_run  # matplotlib is slow to import

    return draw_run(Path(directory).expanduser(), animation)
