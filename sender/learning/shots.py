"""The frames that a model is learned from."""

from dataclasses import dataclass

import numpy as np

from ...codec.picture import Picture
from ..tracking import face_points as points


@dataclass(frozen=True)
class Shot:
    picture: Picture
    face: np.ndarray  # mesh points
    matte: np.ndarray


def varied(faces: np.ndarray, count: int, worth: np.ndarray | float = 1.0) -> np.ndarray:
    """Indices of `count` faces: half spread evenly in time, the rest as unlike those as can be, by their `worth`."""
    if len(faces) <= count:
        return np.arange(len(faces))
    flat = faces[..., :2] / points.face_width(faces)[:, None, None]
    features = [flat.reshape(len(faces), -1) * 0.15]
    for part in (points.LIPS, points.EYES):
        local = flat[:, points.at(part)]
        features.append((local - local.mean(1, keepdims=True)).reshape(len(faces), -1) * 2)
    described = np.hstack(features)
    evenly = np.linspace(0, len(faces) - 1, count // 2).astype(int)
    chosen, nearest = [], np.full(len(faces), np.inf)
    for turn in range(count):
        chosen.append(evenly[turn] if turn < len(evenly) else int((worth * nearest).argmax()))
        nearest = np.minimum(nearest, np.square(described - described[chosen[-1]]).sum(1))
    return np.unique(chosen)


def most_typical(shots: list[Shot]) -> Shot:
    """Nearest the usual pose, with the eyes open."""
    faces = np.array([shot.face for shot in shots])
    distance = np.linalg.norm(faces - np.median(faces, 0), axis=2).mean(1) / points.face_width(faces)
    eyes = points.eye_opening(faces)
    return shots[int(np.argmin(distance + (eyes < 0.9 * np.median(eyes))))]
