"""Begins a look: from what the avatar has, from one of its earlier looks, or from a picture of today."""

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.learned import earlier_look_chunk, framing_chunk
from ...codec.picture import Picture
from ...protocol import limits
from ...protocol.container import Chunk
from ..learning.first_picture import SMEAR, for_new_person, look_of_base
from ..learning.known_person import for_known_person
from ..learning.learner import Step
from ..learning.shots import Shot
from ..tracking import face_points as points
from ..tracking.fit_quality import FitQuality
from ..tracking.model_coder import Fit, ModelCoder
from .framing import framings, is_framed_like

# Grey levels, seen from afar. If most of the picture is further off, the room, the light or the camera is another.
ANOTHER_SITTING = 8.0
MOST_WRONG = 0.08  # of the picture. With more, the clothes or the hair are.
LOOK_CHUNKS, DERIVED_LOOK_CHUNKS = 16, 5  # the most that begin one
MIN_FIRST_BYTES, MAX_FIRST_BYTES = 2600, 16_000  # of the increment that begins one with a still
MIN_KNOWN_BYTES = 900  # for a person whose mesh and face the avatar has
MAX_START_YAW, MIN_FACE_PIXELS = 25, 24


def is_another_sitting(quality: FitQuality) -> bool:
    return bool(np.median(quality.errors) > ANOTHER_SITTING**2 or quality.wrong > MOST_WRONG)


def fits_as_it_is(coder: ModelCoder, picture: Picture, face: np.ndarray | None, fit: Fit) -> bool:
    if is_another_sitting(coder.measure(picture, face, fit)[0]):
        return False
    face = coder.in_model_frame(picture, face)[1]
    return face is None or is_framed_like(coder.avatar.model.person.layer, face)


def can_start(face: np.ndarray) -> bool:
    return bool(abs(points.yaw(face)) < MAX_START_YAW and points.face_width(face) > MIN_FACE_PIXELS)


def can_grow(avatar: Avatar) -> bool:
    """An avatar of version 2 may have come so near a limit that it has no space for looks."""
    base = avatar.learned.base
    chunks = len(base.chunks) + limits.MAX_LOOKS * LOOK_CHUNKS + limits.MAX_LEARNED_MODES + LOOK_CHUNKS
    derived = base.reader.derived + limits.MAX_LOOKS * DERIVED_LOOK_CHUNKS
    return chunks <= limits.MAX_CHUNKS and derived <= limits.MAX_DERIVED_CHUNKS


def first_look(coder: ModelCoder) -> Step:
    """For an avatar that fits as it is. Its base is left as it was, for a later day."""
    made = look_of_base(coder.avatar)
    return Step(made, ModelCoder(Avatar.grown(coder.avatar, made), coder.size, coder))


def known_look(picture: Picture, face: np.ndarray, base: Avatar) -> Step | None:
    """Of those that the avatar has, the latest that fits this frame, if it is framed as the frame is."""
    count = len(base.learned.looks)
    earlier = [[earlier_look_chunk(place)] for place in range(count - 1)[::-1]]
    for start in (*([[], *earlier] if count else []), look_of_base(base)):
        look, tried = base.learned.extended(start).look, []
        for framing in framings(look, picture, face):
            coder = ModelCoder(Avatar.grown(base, made := [*start, framing_chunk(framing)]), picture.size)
            quality = coder.measure(picture, face, coder.fit_afresh(picture, face))[0]
            tried += [] if is_another_sitting(quality) else [(quality.squared_error, made, coder)]
        if tried:
            return Step(*min(tried, key=lambda each: each[0])[1:], replaces_look=True)
    return None


def new_look(shot: Shot, known: Chunk | None, base: Avatar | None, budget_bytes: int, anyone: bool) -> Step | None:
    """`known` is a sequence that ends with the shot's picture. If the receiver has none, a still is coded.

    If the face is not `base`'s, a new avatar is begun, but only with `anyone`.
    """
    budget_bytes = min(budget_bytes, MAX_FIRST_BYTES)
    if base and (made := for_known_person(shot, known, base, budget_bytes)):
        return Step(made, ModelCoder(Avatar.grown(base, made), shot.picture.size), replaces_look=True)
    if not anyone:
        return None
    made = for_new_person(shot, known, budget_bytes, smear=SMEAR)
    return Step(made, ModelCoder(Avatar.grown(None, made), shot.picture.size), extends_base=False, replaces_look=True)
