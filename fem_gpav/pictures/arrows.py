"""Arrows for the velocity, over a painted frame. In a solid they lie in its middle plane in z."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI
from PIL import Image, ImageDraw

from fem_gpav.pictures.camera import Camera
from fem_gpav.runtime.parallel import together
from fem_gpav.storage.vtk import Piece

PITCH, LONGEST = 20, 30  # pixels between arrows, and in the longest arrow
_FINER = 3  # they are drawn so much larger, and then reduced, to smooth them


def with_arrows(
    image: np.ndarray, pieces: Sequence[Path], camera: Camera, speed: float, comm: MPI.Comm
) -> np.ndarray:
    """Return rank 0's `image` with the velocity in each rank's `pieces` drawn on it. Collective."""
    with together(comm):
        read = [Piece(path) for path in pieces]
        rows = [
            np.hstack([p[name].reshape(-1, 3) for name in ("Points", "velocity")]) for p in read
        ]
    points, velocity = np.split(np.vstack([np.empty((0, 6)), *rows]), 2, axis=1)
    low = comm.allreduce(points[:, 2].min(initial=np.inf), op=min)
    high = comm.allreduce(points[:, 2].max(initial=-np.inf), op=max)
    tails = camera.project(points)[:, :2]
    depth = np.abs(points[:, 2] - (low + high) / 2) / ((high - low) or 1)
    shafts = camera.project(points + velocity)[:, :2] - tails
    pixels = np.linalg.norm(np.diff(camera.project(np.eye(2, 3) * [1, 0, 0])[:, :2], axis=0))
    found = np.column_stack([tails, shafts * LONGEST / pixels / speed, depth])[depth < 0.1]
    every = comm.gather(_thinned(found))
    return image if every is None else _drawn(image, _thinned(np.vstack(every)))


def _thinned(arrows: np.ndarray) -> np.ndarray:
    """Keep, in each square of the image, the arrow that lies nearest its centre and the plane."""
    square, place = np.divmod(arrows[:, :2] + 0.5, PITCH)
    miss = np.linalg.norm(place / PITCH - 0.5, axis=1)
    near = np.argsort(miss + 100 * arrows[:, 4], kind="stable")
    return arrows[near[np.unique(square[near] @ [1, 2**20], return_index=True)[1]]]


def _drawn(image: np.ndarray, arrows: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    ink = Image.new("L", (_FINER * width, _FINER * height))
    pen = ImageDraw.Draw(ink)
    for x, y, u, v, _ in arrows.tolist():
        middle, shaft = _FINER * complex(x + 0.5, y + 0.5), _FINER * complex(u, v)
        if abs(shaft) >= _FINER:
            shaft *= min(1, _FINER * LONGEST / abs(shaft))
            tip, head = middle + shaft / 2, shaft * min(0.5, 5 * _FINER / abs(shaft))
            line = middle - shaft / 2, tip - head
            barbs = tip, tip - head * (1 + 0.45j), tip - head * (1 - 0.45j)
            pen.line([(end.real, end.imag) for end in line], 255, _FINER)
            pen.polygon([(corner.real, corner.imag) for corner in barbs], 255)
    # Light ink shows on the dark colours of a plane, and dark ink on a solid's pale backdrop.
    cover = np.asarray(ink.reduce(_FINER))[..., None] / 255
    colour = np.where(image[..., :3].mean(axis=2, keepdims=True) < 150, 255, 40)
    result = image.copy()
    result[..., :3] = image[..., :3] * (1 - cover) + colour * cover
    return result
