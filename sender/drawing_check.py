"""Whether a drawing shows what the camera saw. One that does not is never sent, whatever real pixels would cost."""

from enum import IntEnum

import cv2
import numpy as np

from ..codec.picture import Picture
from .tracking.fit_quality import FitQuality
from .tracking.skin import SkinMap

SIDE, BLUR = 32, 1.0  # of the square in which the faces are compared from afar
# Another face differs in its colours and in its skin's detail at once. A new light changes only the first, and a young
# avatar lacks only the second. This is the most for their product, in grey levels.
MOST_MISMATCH = 6.0
OWN_SKIN = 0.55  # the correlation from which a face that fails is still the avatar's person
COVERED_LEVELS, MOST_COVERED = 25.0, 0.12  # so far off, over so much of the face, is a hand or a mask
MOST_SHAPE_ERROR, MOST_WRONG = 0.06, 0.2


class Fault(IntEnum):
    NONE = 0
    POSE = 1  # the face is hidden, or the model cannot take its shape
    SCENE = 2  # much of the picture is something else
    PERSON = 3  # the face is someone else's


def _errors_on_face(real: Picture, drawn: Picture, face: np.ndarray) -> np.ndarray:
    """Squared, and seen from afar."""
    left, top, width, height = cv2.boundingRect(face[:, :2].clip(0, np.array(real.size) - 2).astype(np.int32) // 2)
    errors, inside = np.zeros((SIDE, SIDE), np.float32), np.zeros((SIDE, SIDE), np.uint8)
    for first, second, scale, weight in zip(real, drawn, (2, 1, 1), (1, 2, 2)):
        box = np.s_[scale * top : scale * (top + height), scale * left : scale * (left + width)]
        small = cv2.resize(
            cv2.subtract(first[box], second[box], dtype=cv2.CV_32F), (SIDE, SIDE), interpolation=cv2.INTER_AREA
        )
        errors += weight * np.square(cv2.GaussianBlur(small, (0, 0), BLUR))
    outline = (face[:, :2] / 2 - (left, top)) * SIDE / (width, height)
    cv2.fillConvexPoly(inside, cv2.convexHull(outline.clip(-SIDE, 2 * SIDE).astype(np.int32)), 1)
    return errors[inside > 0] if inside.any() else errors.ravel()


def fault_of(
    real: Picture,
    drawn: Picture,
    face: np.ndarray | None,
    shape_error: float,
    quality: FitQuality | None,
    followed: bool = False,
) -> Fault:
    """With no `quality`, only the face is judged.

    A face that has been `followed` since it was drawn well is the same person's, however badly a turn is drawn.
    """
    wrong = quality is not None and quality.wrong > MOST_WRONG
    # `wrong` counts the face most, so a hand before it is enough. Another scene also covers that much of the area.
    other_scene = wrong and quality is not None and quality.wrong_area > MOST_WRONG
    if face is None:
        return Fault.SCENE if other_scene else Fault.POSE
    errors, skins = _errors_on_face(real, drawn, face), SkinMap(face)
    skin = float(skins.of(real.y, face) @ skins.of(drawn.y, face))
    mismatched = (1 - skin) * np.sqrt(errors.mean()) > MOST_MISMATCH
    if mismatched and skin < OWN_SKIN and not followed:
        return Fault.PERSON
    if other_scene:
        return Fault.SCENE
    covered = np.mean(errors > COVERED_LEVELS**2) > MOST_COVERED
    return Fault.POSE if wrong or mismatched or covered or shape_error > MOST_SHAPE_ERROR else Fault.NONE
