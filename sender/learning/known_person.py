"""The first increment of a look for a person whom the avatar knows. Their old head stays, in today's light."""

from dataclasses import replace

import numpy as np

from ...codec.model import chunks
from ...codec.model.avatar import Avatar
from ...codec.model.chunks import PERSON
from ...codec.model.derived import continued, split_picture
from ...codec.model.layer import Layer
from ...codec.model.learned import keeping_look_chunk
from ...codec.model.look import oval_mask
from ...codec.model.warp import Warp
from ...codec.picture import Box, signed
from ...protocol.container import Chunk, write_chunks
from ..tracking import face_points as points
from .candidates import choose
from .first_picture import (
    canvas_opacity,
    room_chunks,
    room_weights,
    small_opacity_chunk,
    still_within,
)
from .likeness import SAME_PERSON, aligned, likeness
from .pictures import mean_refinement
from .shots import Shot

OPACITY_SIDE = 40
HEAD_MARGINS = 0.32, 0.55, 0.32, 0.12  # round the face, in its widths: left, top, right and bottom
STILL_SHARE = 0.55  # of the bytes. The rest bring the head into today's light.


def _head_box(layer: Layer) -> Box:
    """On the canvas. It depends on the mesh alone, so every look keeps the same part."""
    outline = layer.reference[points.at(points.OVAL)]
    margins = np.array(HEAD_MARGINS) * points.face_width(layer.reference) * (-1, -1, 1, 1)
    left, top, right, bottom = (np.r_[outline.min(0), outline.max(0)] + margins).clip(0, layer.canvas * 2).astype(int)
    return int(left), int(top), int(right), int(bottom)


def for_known_person(shot: Shot, known: Chunk | None, base: Avatar, budget_bytes: int) -> list[Chunk] | None:
    """Today's picture gives the room and the clothes. None if the face is not the avatar's."""
    size, reader, old = shot.picture.size, base.learned.base.reader, base.learned.base.model.person.layer
    bony, planes = points.at(points.RIGID), signed(shot.picture)
    scale = float(np.clip(points.face_width(shot.face) / points.face_width(old.rest), 0.2, 5))
    made = room_chunks(size)
    made.append(chunks.placement_chunk(scale, shot.face[bony, :2].mean(0) - scale * old.rest[bony].mean(0)))
    layer = replace(reader.extended(made, 2).layers[PERSON].layer(), mean=base.model.person.layer.mean)
    vertices = layer.vertices(shape := np.rint(aligned(layer, shot.picture, shot.face) * 32) / 32)
    luma = Warp(vertices, layer.reference, layer.triangles, layer.canvas).image(planes[0], None)
    if likeness(layer, luma) < SAME_PERSON:
        return None
    # What lies beside the old head is taken to be the room, until the learner finds otherwise.
    oval, held = oval_mask(box := _head_box(layer), layer.canvas), base.model.person.layer.opacity
    assert held is not None
    made.append(small_opacity_chunk(canvas_opacity(shot, layer, vertices) * (1 - oval * (1 - held)), OPACITY_SIDE))
    unit = b""
    if not known:
        # The picture's head is not used, so it is painted over with its surroundings, which costs least.
        head = Warp(layer.reference, vertices, layer.triangles, size).image(oval * held, smooth=True)
        around = continued(planes, 1 - head * (shot.matte > 128))
        unit = still_within(around, int(STILL_SHARE * (budget_bytes - len(write_chunks(made)))))
    made.append(chunks.picture_chunk(unit, shape, len(points.OVAL), 0, 0))
    made[:0] = [known] if known else []
    made += room_weights(reader.extended(made, 2), size)
    source = len(base.learned.looks) - 1 if base.learned.looks else None
    made.insert(bool(known), keeping_look_chunk(box, source))
    look, left_bytes = base.learned.extended(made).look, budget_bytes - len(write_chunks(made[bool(known) :]))
    today = split_picture(planes, look.room, look.soft_person, vertices)[1].mean
    light = mean_refinement(look, today, tuple(0 * plane for plane in today), youth=1, trust=0)
    return made + choose([light], 0.8 * left_bytes, 0, horizon=1)[0]
