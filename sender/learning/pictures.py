"""Refinements of a look's own pictures: the room, the person's mean and their opacity."""

from functools import partial

import cv2
import numpy as np

from ...codec.model.derived import fill_in
from ...codec.model.learned import refinement_chunk
from ...codec.model.look import MEAN_PICTURE, OPACITY_PICTURE, ROOM_PICTURE, Look
from ...codec.model.refinable import LEVELS_PER_GREY, LEVELS_PER_OPACITY
from ...codec.model.warp import Warp
from ...codec.picture import Planes, per_plane
from ...protocol.container import Chunk
from ..tracking import face_points as points
from ..tracking.importance import importance_map
from ..tracking.tracker import hull_mask
from .candidates import Refinement, band_importance, without_noise
from .room import RoomPlate
from .store import ShotStore

LIGHT_REACH = 0.05  # in face widths. A smoother change is taken to be the light's.
STANDS_OUT = 40.0  # grey levels from the room
UNTIL_MENDED = 0.1  # of the error that a change of opacity makes in the mean, which lasts until the mean is sent again
MATTE_TRUST = 12.0  # the variance of the room behind a pixel at which the shots count as much as the matte
OUTLINE_REACH = 0.07  # in face widths, within which the matte may be wrong
OPACITY_WORTH = 2.0  # each sample stands for four pixels, and half their variance may be its doing


def _refining(which: int, change: bytes, _: np.ndarray) -> Chunk:
    return refinement_chunk(which, change)


def _refinement(look: Look, which: int, change: Planes, noise: Planes, worth: np.ndarray, width: float) -> Refinement:
    layout = (picture := look.picture(which)).layout
    wanted = LEVELS_PER_GREY * without_noise(layout, layout.analyse(change), layout.analyse(noise))
    worth = layout.spread(worth / LEVELS_PER_GREY**2) * band_importance(layout, width)
    return Refinement.of(picture, wanted, worth, partial(_refining, which))


def room_refinement(look: Look, plate: RoomPlate, store: ShotStore, youth: float) -> Refinement:
    """The younger the look, the less all but the face counts."""
    room, face = look.room, np.mean([each.shot.face[:, :2] for each in store.shots], 0)
    face = (face - room.rest[0]) * np.ptp(room.reference[:, 0]) / np.ptp(room.rest[:, 0]) + room.reference[0]
    importance = importance_map(room.canvas, face, room.canvas) ** (1 + youth) * plate.seen
    # What the person hides now is seen only now and then.
    hidden = np.array([each.shot.matte for each in store.matted[-4:]]).mean(0, np.float32) / 300
    importance *= 1 - Warp(room.rest, room.reference, room.triangles, room.canvas).image(hidden, smooth=True)
    return _refinement(look, ROOM_PICTURE, *plate.change_from(room), importance, float(points.face_width(face)))


def mean_refinement(look: Look, mean: Planes, noise: Planes, youth: float, trust: float) -> Refinement:
    """A few shots show today's light well, but their detail is of a few poses. So it has only `trust` in the face."""
    layer = look.soft_person
    assert layer.opacity is not None
    parts, width = zip(mean, layer.mean, per_plane(layer.opacity)), float(points.face_width(layer.reference))
    change = tuple(fill_in(a * (new - old), a * a, 0.1) for new, old, a in parts)
    if trust < 1:
        doubt = (1 - trust) * (hull_mask(layer, points.OVAL, 0, 0.1).astype(np.float32) if youth else 1 + 0 * mean[0])
        lights = (cv2.GaussianBlur(each, (0, 0), LIGHT_REACH * width / s) for each, s in zip(change, (1, 2, 2)))
        change = tuple(each + part * (light - each) for each, light, part in zip(change, lights, per_plane(doubt)))
    importance = importance_map(layer.canvas, layer.reference, layer.canvas) ** (1 + youth) * np.square(layer.opacity)
    return _refinement(look, MEAN_PICTURE, change, noise, importance, width)


def opacity_refinement(look: Look, store: ShotStore, mean: np.ndarray) -> Refinement:
    """Near the outline, a pixel is as clear as it follows the room. Where nothing shows, the matte decides."""
    layer, matte, layout = look.soft_person, store.matte(), (picture := look.picture(OPACITY_PICTURE)).layout
    opacity, mean, held, colour = (
        cv2.resize(each, layout.size, interpolation=cv2.INTER_AREA)
        for each in (layer.opacity, mean, layer.mean[0], look.colours[0])
    )
    room, variance, covariance = store.room_moments()
    # What always differs from the room, such as stray hair, is the person's whatever the matte says.
    stands_out = (np.abs(mean - opacity * room) / STANDS_OUT - 0.15).clip(0, 1)
    guess = np.maximum(opacity.clip((4 * matte - 2.6).clip(0, 1), ((matte - 0.1) / 0.4).clip(0, 1)), stands_out)
    contrast = colour - room
    pull = MATTE_TRUST * (guess - opacity) + (1 - opacity) * variance - covariance
    weight = MATTE_TRUST + variance + UNTIL_MENDED * np.square(contrast)
    seen = opacity + (pull + UNTIL_MENDED * contrast * (mean - held)) / weight
    near = cv2.blur(matte, (int(OUTLINE_REACH * points.face_width(layer.reference)) | 1,) * 2)
    wanted = seen.clip((10 * near - 9).clip(0, 1), (20 * near).clip(0, 1))
    worth = importance_map(layer.canvas, layer.reference, layout.size) * weight * OPACITY_WORTH / LEVELS_PER_OPACITY**2
    change = layout.analyse((LEVELS_PER_OPACITY * (wanted - opacity),))
    return Refinement.of(picture, change, layout.spread(worth), partial(_refining, OPACITY_PICTURE))
