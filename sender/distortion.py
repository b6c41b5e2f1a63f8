"""A cheap distortion that ranks our pictures as DISTS does. `benchmarks/distortion.py` fits its weights."""

import cv2
import numpy as np

from .tracking import face_points as points

SIDE, FACE_MARGIN, WINDOW = 192, 1.2, (5, 5)
USUAL_MOTION = 8000.0
UNSEEN_ENERGIES = 40.0, 4.0  # in the two finest octaves, in squared grey levels
WEIGHTS = np.array([0.177, 0.092, 0.332, 0.0])
# Of the log of what real pixels give: a constant, then the logs of their bytes, of the motion, and of the face's size.
PIXEL_WEIGHTS = np.array([-0.513, -0.525, 0.431, -0.587])


def face_square(luma: np.ndarray, face: np.ndarray | None) -> np.ndarray:
    """With no face in sight, the whole picture."""
    if face is not None:
        outline = face[points.at(points.OVAL), :2]
        side = int(np.clip(FACE_MARGIN * np.ptp(outline, axis=0).max(), 2, min(luma.shape)))
        corner = (outline.min(0) + outline.max(0) - side) / 2
        left, top = corner.clip(0, np.array(luma.shape[::-1]) - side).astype(int)
        luma = luma[top : top + side, left : left + side]
    how = cv2.INTER_AREA if len(luma) > 2 * SIDE else cv2.INTER_CUBIC
    return cv2.resize(luma.astype(np.float32), (SIDE, SIDE), interpolation=how)


def features(real: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Of two face squares. In each octave: the detail that is lost, against what is there, and all change in it.

    They compare only how strong the detail is near each place, since DISTS forgives detail that is a little out.
    """
    found, images = [], [real, shown]
    for unseen in UNSEEN_ENERGIES:
        coarser = [cv2.pyrDown(image) for image in images]
        energies = [cv2.blur(np.square(a - cv2.pyrUp(b)), WINDOW).clip(0) for a, b in zip(images, coarser)]
        lost, total, images = np.sqrt(energies[0]) - np.sqrt(energies[1]), energies[0] + energies[1], coarser
        found += [(np.square(lost.clip(0)) / (total + unseen)).mean(), np.square(lost).sum() / (total.sum() + 1)]
    return np.sqrt(found)


def distortion(real: np.ndarray, shown: np.ndarray, face: np.ndarray | None) -> float:
    """Between two lumas, on about the scale of face DISTS."""
    return float(WEIGHTS @ features(face_square(real, face), face_square(shown, face)))


def structure_error(real: np.ndarray, shown: np.ndarray, face: np.ndarray | None) -> float:
    """The error in the face's larger features, against their strength. Blur leaves it low; a bent jaw does not."""
    images = [cv2.pyrDown(cv2.pyrDown(face_square(luma, face))) for luma in (real, shown)]
    first, second = (image - cv2.GaussianBlur(image, (0, 0), 3) for image in images)
    return float(np.square(first - second).sum() / (np.square(first).sum() + np.square(second).sum() + 1))


def motion_between(earlier: np.ndarray, later: np.ndarray) -> float:
    """In proportion to the bits that one luma takes after the other."""
    change = cv2.pyrDown(cv2.subtract(later, earlier, dtype=cv2.CV_32F))
    return float(cv2.log(1 + np.square(change) / 16).sum())


def pixel_features(mean_bytes: float, motion: float, face: np.ndarray | None) -> np.ndarray:
    width = 100.0 if face is None else float(points.face_width(face))
    return np.log([np.e, max(mean_bytes, 1), motion + 100, width + 1])
