"""Finds the one face in a still picture, frames it, and cuts the person out."""

import cv2
import numpy as np

from ....codec.picture import Box, Picture, Size, crop, fitted_size, resize
from ....protocol.errors import LipwireError
from ....protocol.limits import MAX_SIDE
from ...learning.shots import Shot
from ...tracking import face_points as points
from ...tracking.vision import FaceFinder, Segmenter, StillFinder

STILL_PIXELS = 512 * 512
SEARCH_PIXELS = 1024 * 1024
PROFILE_DEGREES = 38
FRAME_IN_FACES = 3.6  # the most face widths across or down an avatar's picture
BYSTANDER_FRACTION = 0.5  # a face this much smaller than the largest is background
GRABCUT_PIXELS = 320 * 320


def frame_portrait(picture: Picture, finder: FaceFinder) -> tuple[Box, Size]:
    """Head and shoulders, and the size to model them at."""
    small = resize(picture, fitted_size(picture.size, SEARCH_PIXELS, MAX_SIDE))
    faces = StillFinder().find(small)
    if len(faces) > 1 and np.ptp(faces[1][:, 1]) > BYSTANDER_FRACTION * np.ptp(faces[0][:, 1]):
        raise LipwireError("there are several faces in the picture; crop it to one person")
    face = points.on_mesh(faces[0] if faces else finder.find_afresh(small))
    if face is None:
        raise LipwireError("found no face in the picture; use one taken from the front, not in profile")
    if abs(points.yaw(face)) > PROFILE_DEGREES:
        raise LipwireError("the face is in profile; use a picture taken from the front")
    face, size = face * picture.size[0] / small.size[0], np.array(picture.size)
    extent = np.minimum(size, max(FRAME_IN_FACES * points.face_width(face), 360))
    left, top = (int(edge) & ~1 for edge in np.clip(face[:, :2].mean(0) - extent * [0.5, 0.45], 0, size - extent))
    width, height = (int(side) & ~1 for side in extent)
    return (left, top, left + width, top + height), fitted_size((width, height), STILL_PIXELS, MAX_SIDE)


def still_shots(pictures: list[Picture]) -> list[Shot]:
    """All in the first one's framing. Later pictures with no face are passed over."""
    finder, segmenter = FaceFinder(), Segmenter()
    box, size = frame_portrait(pictures[0], finder)
    shots = []
    for picture in pictures:
        own_box = box if picture.size == pictures[0].size else frame_portrait(picture, finder)[0]
        framed = resize(crop(picture, own_box), size)
        if (face := points.on_mesh(finder.find_afresh(framed))) is not None:
            shots.append(Shot(framed, face, segmenter.matte(framed)))
    if not shots:
        raise LipwireError("the face is too small or unclear to model; use a closer, sharper picture")
    return shots


def cut_out(shot: Shot) -> np.ndarray:
    """A matte by GrabCut. The face is sure; the rest is seeded by the segmenter and a head's usual outline."""
    size = fitted_size(shot.picture.size, GRABCUT_PIXELS, MAX_SIDE)
    face = shot.face[:, :2] * size[0] / shot.picture.size[0]
    (x, y), width = face.mean(0), float(points.face_width(face))
    likely = (cv2.resize(shot.matte, size) > 128).astype(np.uint8)
    cv2.ellipse(likely, (int(x), int(y - 0.1 * width)), (int(0.58 * width), int(0.85 * width)), 0, 0, 360, 1, -1)
    outside, inside = (cv2.distanceTransform(side, cv2.DIST_L2, 3) for side in (1 - likely, likely))
    labels = np.where(likely, cv2.GC_PR_FGD, cv2.GC_PR_BGD).astype(np.uint8)
    labels[outside > 0.15 * width], labels[inside > 0.15 * width] = cv2.GC_BGD, cv2.GC_FGD
    cv2.fillConvexPoly(labels, cv2.convexHull(face.astype(np.int32)), cv2.GC_FGD)
    if (likely == 0).sum() > 200:
        cv2.setRNGSeed(0)
        cv2.grabCut(resize(shot.picture, size).to_rgb(), labels, None, None, None, 3, cv2.GC_INIT_WITH_MASK)
    person = cv2.morphologyEx((labels & 1) * np.uint8(255), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    return cv2.resize(cv2.GaussianBlur(person, (0, 0), 1), shot.picture.size)
