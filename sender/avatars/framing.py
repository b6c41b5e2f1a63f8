"""Finds how a camera frames the scene of an avatar's look."""

from dataclasses import replace

import cv2
import numpy as np

from ...codec.model.layer import Layer
from ...codec.model.learned import MAX_MOVE, MAX_ZOOM
from ...codec.model.look import Framing, Look
from ...codec.picture import Picture, unsigned
from ..tracking import face_points as points

SAME_SIZE, SAME_PLACE = 1.2, 0.8  # as a ratio of face widths, and in face widths: what a person's own moves explain
CORNERS, LEAST_MATCHES = 1000, 15


def _by_face(person: Layer, face: np.ndarray) -> tuple[float, np.ndarray]:
    scale, bony = float(points.face_width(face) / points.face_width(person.rest)), points.at(points.RIGID)
    return scale, face[bony, :2].mean(0) - scale * person.rest[bony].mean(0)


def _by_room(look: Look, picture: Picture) -> tuple[float, np.ndarray] | None:
    """None if too few of the room's corners are found again."""
    plate = unsigned(look.room.draw(np.zeros(look.room.parameter_count, np.float32), look.size))
    finder = cv2.ORB.create(CORNERS, fastThreshold=10)
    (old, old_codes), (new, new_codes) = (
        finder.detectAndCompute(each.y, np.ones_like(each.y)) for each in (plate, picture)
    )
    if min(len(old), len(new)) < LEAST_MATCHES:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(old_codes, new_codes)
    if len(matches) < LEAST_MATCHES:
        return None
    pairs = np.array([(old[match.queryIdx].pt, new[match.trainIdx].pt) for match in matches], np.float32)
    motion, agree = cv2.estimateAffinePartial2D(pairs[:, 0].copy(), pairs[:, 1].copy())
    if motion is None or agree.sum() < LEAST_MATCHES:
        return None
    # The room's own modes will supply any roll.
    scale, middles = float(np.hypot(*motion[0, :2])), pairs[agree.ravel() > 0].mean(0)
    return scale, middles[1] - scale * middles[0]


def is_framed_like(person: Layer, face: np.ndarray) -> bool:
    scale, bony = _by_face(person, face)[0], points.at(points.RIGID)
    away = np.linalg.norm((face[bony, :2] - person.rest[bony]).mean(0)) / points.face_width(face)
    return bool(1 / SAME_SIZE < scale < SAME_SIZE and away < SAME_PLACE)


def framings(look: Look, picture: Picture, face: np.ndarray) -> list[Framing]:
    """Those that are worth trying. A plain wall has no corners, so the face gives one too."""
    look = replace(look, framing=None)
    return [
        Framing(picture.size, scale, (round(shift[0]), round(shift[1])))
        for scale, shift in filter(None, (_by_room(look, picture), _by_face(look.person, face)))
        if 1 / MAX_ZOOM < scale < MAX_ZOOM and np.abs(shift).max() < MAX_MOVE - 1
    ]
