"""Piecewise affine warps between two placements of one triangle mesh."""

import cv2
import numpy as np

from ..compiled import kernel
from ..picture import Planes, Size

F = np.float32
UNCOVERED = -64.0
FARTHEST = 1e5  # hostile weights could put a vertex at infinity, and the kernel out of bounds


@kernel
def _rasterise(
    target: np.ndarray,
    source: np.ndarray,
    triangles: np.ndarray,
    box: tuple,
    map_x: np.ndarray,
    map_y: np.ndarray,
) -> None:
    height, width = map_x.shape
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay = target[a, 0], target[a, 1]
        bx, by, cx, cy = target[b, 0] - ax, target[b, 1] - ay, target[c, 0] - ax, target[c, 1] - ay
        area = bx * cy - by * cx
        if area < 1e-3:  # folded over: it faces away
            continue
        ux, uy = source[b, 0] - source[a, 0], source[b, 1] - source[a, 1]
        vx, vy = source[c, 0] - source[a, 0], source[c, 1] - source[a, 1]
        s_dx, t_dx = cy / area, -by / area
        x_dx, y_dx = s_dx * ux + t_dx * vx, s_dx * uy + t_dx * vy
        top = max(0.0, np.ceil(ay + min(0.0, by, cy) - 1e-3))
        bottom = min(height - 1.0, np.floor(ay + max(0.0, by, cy) + 1e-3))
        for y in range(int(top), int(bottom) + 1):
            s0, t0 = (-ax * cy - (y - ay) * cx) / area, (ax * by + (y - ay) * bx) / area
            left, right = 0.0, width - 1.0
            for start, slope in ((s0, s_dx), (t0, t_dx), (1 - s0 - t0, -s_dx - t_dx)):
                if slope > 1e-9:
                    left = max(left, (-1e-4 - start) / slope)
                elif slope < -1e-9:
                    right = min(right, (-1e-4 - start) / slope)
            if left > right:
                continue
            x0, y0 = source[a, 0] + s0 * ux + t0 * vx, source[a, 1] + s0 * uy + t0 * vy
            first = int(np.ceil(left))
            row_x, row_y = map_x[y, first : int(right) + 1], map_y[y, first : int(right) + 1]
            start_x, start_y, step_x, step_y = F(x0 + first * x_dx), F(y0 + first * y_dx), F(x_dx), F(y_dx)
            for x in range(len(row_x)):
                row_x[x] = min(max(start_x + F(x) * step_x, F(box[0])), F(box[1]))
                row_y[x] = min(max(start_y + F(x) * step_y, F(box[0])), F(box[2]))


class Warp:
    """Carries images from where the mesh lies in `source` to where it lies in `target`.

    Later triangles cover earlier ones. With `within`, a mesh that reaches past an image of that
    size repeats its edge.
    """

    def __init__(
        self,
        source: np.ndarray,
        target: np.ndarray,
        triangles: np.ndarray,
        size: Size,
        within: Size | None = None,
    ) -> None:
        self.within = within
        box = (2.0, within[0] - 4.0, within[1] - 4.0) if within else (-1e6, 1e6, 1e6)
        self.map_x, self.map_y = np.full((2, size[1], size[0]), UNCOVERED, np.float32)
        target, source = (np.nan_to_num(v.astype(np.float64)).clip(-FARTHEST, FARTHEST) for v in (target, source))
        _rasterise(target, source, triangles, box, self.map_x, self.map_y)

    def image(self, image: np.ndarray, outside: float | None = 0, smooth: bool = False) -> np.ndarray:
        """Warp a luma-sized image. `outside=None` repeats the edge."""
        return _remap(image, self.map_x, self.map_y, outside, cv2.INTER_LINEAR if smooth else cv2.INTER_CUBIC)

    def planes(self, planes: Planes, outside: float | None = 0, smooth: bool = False) -> Planes:
        half_x, half_y = self.map_x[::2, ::2] * 0.5, self.map_y[::2, ::2] * 0.5
        chroma = (_remap(plane, half_x, half_y, outside, cv2.INTER_LINEAR) for plane in planes[1:])
        return self.image(planes[0], outside, smooth), *chroma


def _remap(image: np.ndarray, x: np.ndarray, y: np.ndarray, outside: float | None, how: int) -> np.ndarray:
    border = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
    return cv2.remap(image, x, y, how, borderMode=border, borderValue=outside or 0)


def areas(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Twice each triangle's area; negative where it is folded over."""
    a = vertices[triangles[:, 0]]
    b, c = vertices[triangles[:, 1]] - a, vertices[triangles[:, 2]] - a
    return b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]
