"""Chooses how much a look's mean is sharpened, so that its fine detail is about as strong as the camera's."""

import cv2
import numpy as np

from ...codec.model.look import USUAL_SHARPNESS, Look
from ..tracking import face_points as points
from ..tracking.importance import importance_map

FINEST = 0.0055  # face widths
MOST_SHARPNESS = 10  # what a noisy camera has beyond that is its noise


def sharpness_for(look: Look, shots: list[np.ndarray]) -> int:
    """`shots` are lumas on the canvas."""
    layer = look.soft_person
    assert layer.opacity is not None
    sigma = max(FINEST * float(points.face_width(layer.reference)), 0.7)
    solid = cv2.erode(layer.opacity, np.ones((7, 7), np.uint8))
    weight = importance_map(layer.canvas, layer.reference, layer.canvas) * solid

    def band(luma: np.ndarray) -> np.ndarray:
        return weight * (luma - cv2.GaussianBlur(luma, (0, 0), sigma))

    wanted = np.mean([cv2.norm(band(each.astype(np.float32))) for each in shots])
    soft, added = band(layer.mean[0]), band(look.details()[0])
    choices = range(USUAL_SHARPNESS, MOST_SHARPNESS + 1)
    return min(choices, key=lambda tenths: abs(cv2.norm(soft + tenths / 10 * added) - wanted))
