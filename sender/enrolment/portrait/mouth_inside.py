"""Paints the inside of a mouth that a portrait does not show."""

import cv2
import numpy as np
import scipy

from ....codec.model.layer import Layer
from ....codec.picture import Planes, per_plane
from ...learning.mesh import face_axes
from ...tracking import face_points as points

# Where the gaps between the teeth lie, from the middle of the mouth (0) to its corner (1).
TOOTH_EDGES = np.array([0, 0.24, 0.44, 0.61, 0.76, 0.9])


def _step(value: np.ndarray, softness: float) -> np.ndarray:
    return (0.5 + value / softness).clip(0, 1)


def paint_mouth(layer: Layer, upper_teeth: float, lower_teeth: float) -> Planes:
    """The layer's mean with teeth that take these fractions of the opening's height."""
    corners = layer.reference[points.at([78, 308])]
    centre, half, axes = (
        corners.mean(0),
        np.linalg.norm(corners[1] - corners[0]) / 2,
        face_axes(layer.reference),
    )
    grid = np.stack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in layer.canvas)), 2)
    across, down = np.moveaxis((grid - centre) @ axes.T, 2, 0)

    def lip(landmarks: list[int]) -> np.ndarray:
        x, y = ((layer.reference[points.at([78, *landmarks, 308])] - centre) @ axes.T).T
        x = np.maximum.accumulate(x) + 1e-3 * np.arange(len(x))
        return scipy.interpolate.PchipInterpolator(x, y)(across.clip(x[0], x[-1]))

    top, bottom = lip(points.UPPER_LIP_INNER), lip(points.LOWER_LIP_INNER)
    height, side = max(float((bottom - top).max()), 1.0), np.abs(across) / half
    inside = _step(np.minimum(down - top, bottom - down) - 0.4, 1.2) * (side < 1)
    # Teeth follow the jaw's arch, not every curve of the lip, and fall into shadow toward the corners.
    along = side < 1
    gums = np.polyval(np.polyfit(across[along][::7], top[along][::7], 2), across)
    below_top, above_bottom = (down - gums) / height, (bottom - down) / height
    arch = 1 - 0.55 * side**2
    seams = np.exp(-np.square(np.abs(side[..., None] - TOOTH_EDGES).min(2) * half / 0.6))
    uppers = _step(upper_teeth * arch * (1 - 0.1 * seams) - below_top, 1.5 / height)
    lowers = _step(lower_teeth * arch - above_bottom, 1.5 / height) * (1 - uppers)
    lit = (1 - side**2).clip(0) * (1 - 0.16 * seams)
    teeth = lit * (
        uppers * (0.45 + 0.55 * _step(below_top - 0.08, 0.2)) + 0.6 * lowers * _step(above_bottom - 0.04, 0.1)
    )
    tongue = (1 - uppers) * (1 - lowers) * np.exp(-np.square((above_bottom - 0.1) / 0.3) - np.square(side / 0.55))
    skin, lips = (_colour(layer, landmarks) for landmarks in (points.CHEEKS + points.NOSE, [17, 84, 314, 0]))
    dark = np.array([0.13 * (skin[0] + 112) - 112, 0.4 * lips[1], 0.45 * lips[2]])
    enamel = np.array([min(1.12 * (skin[0] + 112) - 108, 95), 0.6 * skin[1], 0.4 * skin[2]])
    flesh = np.array([0.55 * (lips[0] + 112) - 112, 0.8 * lips[1], 0.9 * lips[2]])
    painted = []
    for index, (plane, coverage) in enumerate(zip(layer.mean, per_plane(inside.astype(np.float32)))):
        level = dark[index] + teeth * (enamel - dark)[index] + tongue * (flesh - dark)[index]
        painted.append(plane + coverage * (per_plane(level.astype(np.float32))[index] - plane))
    return tuple(painted)


def _colour(layer: Layer, landmarks: list[int]) -> np.ndarray:
    x, y = layer.reference[points.at(landmarks)].astype(int).clip(0, np.array(layer.canvas) - 1).T
    smooth = (cv2.blur(plane, (3, 3)) for plane in layer.mean)
    return np.array([np.percentile(p[y >> s, x >> s], 50 if s else 75) for p, s in zip(smooth, (0, 1, 1))])
