"""Tells whether two textures on one canvas are of the same person."""

import cv2
import numpy as np

from ...codec.model.layer import Layer
from ..tracking import face_points as points
from ..tracking.tracker import hull_mask

# On nine talkers, other people reached 0.44, and the same person, even on another day, at least 0.55.
SAME_PERSON = 0.5
FINEST, COARSEST, CONTRAST_REACH, RIM = 0.012, 0.03, 0.02, 0.12  # in face widths


def likeness(layer: Layer, luma: np.ndarray) -> float:
    """The correlation of their skins' detail. The eyes and lips are left out, since alignment makes anyone's agree."""
    width = float(points.face_width(layer.reference))
    rim = np.ones((int(RIM * width) | 1,) * 2, np.uint8)
    skin = cv2.erode(hull_mask(layer, points.OVAL, 0, 0.001).astype(np.float32), rim)
    skin *= 1 - np.maximum(*(hull_mask(layer, part, 0.03, 0.04) for part in (points.LIPS, points.EYES)))

    def detail(plane: np.ndarray) -> np.ndarray:
        band = cv2.GaussianBlur(plane, (0, 0), FINEST * width) - cv2.GaussianBlur(plane, (0, 0), COARSEST * width)
        return skin * band / np.sqrt(cv2.GaussianBlur(band * band, (0, 0), CONTRAST_REACH * width) + 0.2)

    old, new = detail(layer.mean[0]), detail(luma)
    return float(np.vdot(old, new) / (np.sqrt(np.vdot(old, old) * np.vdot(new, new)) + 1e-6))
