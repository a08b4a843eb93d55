"""How space is laid onto an image: face on if the mesh is flat, obliquely if not."""

import math

import numpy as np
from mpi4py import MPI

_TURN, _TILT = math.radians(32), math.radians(24)
_TOWARDS = np.array(
    [math.sin(_TURN) * math.cos(_TILT), math.sin(_TILT), math.cos(_TURN) * math.cos(_TILT)]
)
_RIGHT = np.array([math.cos(_TURN), 0, -math.sin(_TURN)])
_OBLIQUE = np.array(
    [_RIGHT, np.cross(_TOWARDS, _RIGHT), -_TOWARDS]
)  # y is up, as in two dimensions
_LIGHT = np.array([-0.05, 0.4, -0.915])  # in the view's own axes
_MOST_STRETCHED = 24  # a strip more slender than this is drawn thicker than it is


def reach(points: np.ndarray) -> np.ndarray:
    """Return how far points extend both ways, along the axes and then in the oblique view."""
    along = np.vstack([points.T, _OBLIQUE @ points.T])
    return np.array([-along.min(axis=1), along.max(axis=1)])


class Camera:
    """An orthographic view that just holds a mesh. Collective.

    Args:
        reaches: The `reach` of each of this rank's pieces.
        comm: The ranks that hold the pieces.
        pixels: The side of a square of the image's area.

    Attributes:
        axes: The coordinates along which the mesh extends.
        extent: The left, right, bottom and top of the image.
        shape: Its rows and columns.
        lighting: The direction of the light, and the length of a unit of `project` along each axis.
        layers: The least and the greatest z.
    """

    def __init__(self, reaches: list[np.ndarray], comm: MPI.Comm, pixels: int):
        below, high = np.max([one for some in comm.allgather(reaches) for one in some], axis=0)
        low, spans = -below, high + below
        self.axes = np.flatnonzero(spans[:3] > 1e-9 * spans[:3].max()).tolist()
        self.flat = len(self.axes) < 3
        shown = [self.axes[0], self.axes[-1]] if self.flat else [3, 4]
        self._basis = np.vstack([np.eye(3)[shown], np.zeros(3)]) if self.flat else _OBLIQUE
        self.extent = (low[shown[0]], high[shown[0]], low[shown[1]], high[shown[1]])

        ratio = np.clip(spans[shown[0]] / spans[shown[1]], 1 / _MOST_STRETCHED, _MOST_STRETCHED)
        sides = np.array([ratio**0.5, ratio**-0.5])
        size = np.rint(pixels * sides * min(1, 2 / sides.max())).astype(int)
        self.shape = (int(size[1]), int(size[0]))
        self._origin = np.append(low[shown], low[5])
        self._scale = np.append(size / spans[shown], 1 / spans.max())
        self.lighting = np.append(_LIGHT, 1 / self._scale)
        self.layers = low[2], high[2]

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return each point's column, row and depth. The depth is 1 at most."""
        return (points @ self._basis.T - self._origin) * self._scale - [0.5, 0.5, 0]

    def brightness(self, corners: np.ndarray) -> np.ndarray:
        """Return how brightly each triangle is lit."""
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lengths = np.linalg.norm(normals, axis=1).clip(np.finfo(float).tiny)
        return (0.5 + 0.5 * np.abs(normals @ (_LIGHT @ _OBLIQUE)) / lengths).clip(max=1)
