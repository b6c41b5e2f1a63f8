"""The first increment of a look: one picture, on a new mesh or on the person's old one."""

from dataclasses import replace

import cv2
import numpy as np

from ...codec.model import chunks
from ...codec.model.avatar import Avatar
from ...codec.model.chunks import PERSON, ROOM
from ...codec.model.derived import DETAIL_SIGMA, face_detail
from ...codec.model.layer import Layer
from ...codec.model.learned import detailed_look_chunk, new_look_chunk
from ...codec.model.look import DETAIL_GAINS
from ...codec.model.model_reader import ModelReader, frame_chunk
from ...codec.model.warp import UNCOVERED, Warp
from ...codec.picture import Planes, Size, scaled_size, signed, unsigned
from ...codec.residual.av1 import MAX_QUANTISER, encode_still
from ...protocol.container import Chunk, write_chunks
from ..tracking import face_points as points
from ..tracking.fit import Fitter, Prior, Scene
from ..tracking.importance import SURROUNDINGS
from ..tracking.samples import pyramid
from ..tracking.tracker import PRIOR_COST, Landmarks, hull_mask, person_fitter, room_fitter
from .coding import statistics_of
from .likeness import SAME_PERSON, likeness
from .mesh import FACE_VERTICES, build_mesh, canvas_of, jaw_drop, lid_drop
from .room import bare_room, camera_shapes
from .shots import Shot

REFERENCE_OPENING = 0.07  # face widths. The canvas has the mouth open, so that there is space for teeth.
MESH_SPACING = 0.2  # face widths
GENERIC_MODES = 44  # in each of x and y
LIGHT_SPREAD = 0.03, 0.03, 0.015, 0.015, 0.01, 0.01  # the standard deviation of each light mode
CAMERA_PACE = 0.001  # the part of a camera's variance that is new in each packet
OPACITY_SIDE, OPACITY_CRF = 96, 50
LOOK_OPACITY_SIDE = 56  # for a known person, whose first increment may be under a kilobyte
CRFS_TO_HALVE = 11
BACKGROUND_BLUR = 0.012  # face widths. The first picture's bytes go to the face, and increments sharpen the rest.
OLD_DETAIL = 0.6


def parameter_spread(layer: Layer) -> np.ndarray:
    """Every mode but the light's is stored one standard deviation long."""
    return np.r_[np.ones(len(layer.shape_modes)), LIGHT_SPREAD, np.ones(sum(map(len, layer.segments)))]


def _opacity_chunk(opacity: np.ndarray, side: int) -> Chunk:
    canvas: Size = opacity.shape[1], opacity.shape[0]
    small = scaled_size(canvas, min(1, side / max(canvas)), 8)
    return chunks.opacity_chunk(cv2.resize(opacity, small, interpolation=cv2.INTER_AREA), OPACITY_CRF)


def _canvas_opacity(shot: Shot, layer: Layer, vertices: np.ndarray) -> np.ndarray:
    """A little of the room goes with the person, so that none of the person stays behind."""
    matte = shot.matte.copy()
    cv2.fillConvexPoly(matte, cv2.convexHull(shot.face[:, :2].astype(np.int32)), 255)
    solid = (cv2.GaussianBlur(matte, (0, 0), 1.5) / np.float32(100) - 0.25).clip(0, 1)
    warp = Warp(vertices, layer.reference, layer.triangles, layer.canvas)
    return warp.image(solid, None, smooth=True) * (warp.map_x != UNCOVERED)


def _room_chunks(size: Size) -> list[Chunk]:
    room = bare_room(size)
    return [
        frame_chunk(size),
        chunks.mesh_chunk(ROOM, room),
        chunks.shape_chunk(ROOM, room.reference, room.shape_modes, 0.25),
    ]


def _still_within(shot: Shot, planes: Planes, budget_bytes: int) -> bytes:
    width = float(points.face_width(shot.face))
    hull = cv2.convexHull(shot.face[:, :2].astype(np.int32))
    face = cv2.blur(cv2.fillConvexPoly(np.zeros_like(planes[0]), hull, 4), (int(0.25 * width) + 1,) * 2).clip(0, 1)
    crf, sigma = 46, BACKGROUND_BLUR * width
    for attempt in range(5):
        soft = cv2.GaussianBlur(planes[0], (0, 0), sigma)
        unit = encode_still(unsigned((soft + face * (planes[0] - soft), *planes[1:])), crf)
        excess = np.log2(len(unit) / budget_bytes)
        if excess <= 0 and (attempt or excess > -0.4):
            break
        sigma *= 2.5 if crf == MAX_QUANTISER else 1
        crf = int(np.clip(crf + np.ceil(CRFS_TO_HALVE * excess + 1), 8, MAX_QUANTISER))
    return unit


def _independent_weights(which: int, layer: Layer, metric: np.ndarray) -> list[Chunk]:
    """One weight for each parameter, until enough motion has been seen to learn a better basis."""
    shapes = len(layer.shape_modes)
    spread = parameter_spread(layer)
    units = np.sqrt(np.diag(metric) + 300 / spread**2)
    value = np.square(spread * units)
    # Large movements are slow, and small ones are quick. A camera is taken to be still.
    pace = np.geomspace(0.004, 0.3, len(value)) if which == PERSON else np.full(len(value), CAMERA_PACE)
    pace[shapes : shapes + len(LIGHT_SPREAD)] = 0.002
    statistics = statistics_of(value, pace * value, 0.1 * pace * value)
    basis = chunks.basis_chunk(which, shapes, np.diag(1 / units), 1 / units, np.ones(len(units)))
    return [chunks.weights_chunk(which, statistics), basis]


def _room_weights(reader: ModelReader, size: Size) -> list[Chunk]:
    room = reader.layers[ROOM].layer()
    return _independent_weights(ROOM, room, SURROUNDINGS * room_fitter(room).metric(size, None))


def first_weights(made: list[Chunk], size: Size) -> list[Chunk]:
    """For the two layers that these chunks make."""
    reader = ModelReader(2).extended(made, 2)
    room, person = (each.layer() for each in reader.layers)
    metric = person_fitter(person, {0: 6000}).metric(size, room.draw(np.zeros(room.parameter_count), size))
    return _room_weights(reader, size) + _independent_weights(PERSON, person, metric)


def for_new_person(shot: Shot, known: Chunk | None, budget_bytes: int, spacing: float = MESH_SPACING) -> list[Chunk]:
    size, mesh = shot.picture.size, build_mesh(shot.face, shot.matte, REFERENCE_OPENING, spacing)
    described = np.column_stack([mesh.reference, mesh.depth, mesh.headness])
    made = [known, *_room_chunks(size)] if known else _room_chunks(size)
    made.append(chunks.points_chunk(canvas_of(size), described, mesh.rest, (FACE_VERTICES, mesh.width), GENERIC_MODES))
    layer = ModelReader(2).extended(made, 2).layers[PERSON].layer()
    actions = np.array([0.04 * mesh.width * jaw_drop(mesh.rest), 0.4 * lid_drop(mesh.rest)]).reshape(2, -1)
    made.append(chunks.shape_chunk(PERSON, layer.reference, actions, 0.002 * mesh.width))
    made.append(_opacity_chunk(_canvas_opacity(shot, layer, layer.rest), OPACITY_SIDE))
    picture_bytes = max(budget_bytes - len(write_chunks(made)) - 500, budget_bytes // 3)
    unit = b"" if known else _still_within(shot, signed(shot.picture), picture_bytes)
    made.append(chunks.picture_chunk(unit, np.zeros(len(layer.shape_modes) + len(actions)), len(points.OVAL), 0, 0))
    return [*made, *first_weights(made, size), new_look_chunk()]


def _aligned(layer: Layer, shot: Shot) -> np.ndarray:
    """The shape parameters that put the old face on today's, by its landmarks and then by its pixels."""
    layer = replace(layer, segments=())
    fitter = Fitter(layer, hull_mask(layer, points.OVAL, -0.05, 0.05).astype(np.float32), {2: 1500, 1: 3000, 0: 6000})
    landmarks, spread = Landmarks(layer), parameter_spread(layer)
    spread[len(layer.shape_modes) :] *= 10  # the light is another day's
    prior = Prior((np.diag(PRIOR_COST / spread**2) + landmarks.stiffness).astype(np.float32), landmarks.pull(shot.face))
    parameters, scene = np.linalg.solve(prior.stiffness, prior.pull), Scene(pyramid(signed(shot.picture)))
    for level in (2, 1, 0):
        parameters = fitter.fit(scene, parameters, prior, level, 3)
    return parameters[: len(layer.shape_modes)]


def for_known_person(shot: Shot, known: Chunk | None, base: Avatar, budget_bytes: int) -> list[Chunk] | None:
    """Keeps the old mesh, modes and fine detail. None if the face is not the avatar's."""
    size, reader, old = shot.picture.size, base.learned.base.reader, base.learned.base.model.person.layer
    bony = points.at(points.RIGID)
    scale = float(np.clip(points.face_width(shot.face) / points.face_width(old.rest), 0.2, 5))
    made = [known, *_room_chunks(size)] if known else _room_chunks(size)
    made.append(chunks.placement_chunk(scale, shot.face[bony, :2].mean(0) - scale * old.rest[bony].mean(0)))
    layer = replace(reader.extended(made, 2).layers[PERSON].layer(), mean=base.model.person.layer.mean)
    shape = np.rint(_aligned(layer, shot) * 32) / 32
    vertices, planes = layer.vertices(shape), signed(shot.picture)
    today = Warp(vertices, layer.reference, layer.triangles, layer.canvas).planes(planes, None)
    if likeness(layer, today[0]) < SAME_PERSON:
        return None
    detail, seen = (face_detail(each, len(points.OVAL)) for each in (layer, replace(layer, mean=today)))
    product, energy = max(float(np.vdot(detail, seen)), 0), float(np.vdot(detail, detail)) + 1e-6
    # One picture is noisy and never quite aligned, so regression alone would keep too little.
    gain = float(np.clip(np.sqrt(product / energy), 0.4, 1.2))
    kept = Warp(layer.reference, vertices, layer.triangles, size, layer.canvas).image(gain * detail)
    made.append(_opacity_chunk(_canvas_opacity(shot, layer, vertices), LOOK_OPACITY_SIDE))
    picture_bytes = max(budget_bytes - len(write_chunks(made)) - 150, budget_bytes // 3)
    if known:  # both have the detail, so each gives a part
        made.append(chunks.picture_chunk(b"", shape, len(points.OVAL), OLD_DETAIL * gain, OLD_DETAIL))
    else:
        unit = _still_within(shot, (planes[0] - kept, *planes[1:]), picture_bytes)
        made.append(chunks.picture_chunk(unit, shape, len(points.OVAL), gain, 0))
    made += _room_weights(reader.extended(made, 2), size)
    made.insert(1 if known else 0, _look_with_detail(base, OLD_DETAIL * gain if known else gain))
    return made


def _look_with_detail(base: Avatar, gain: float) -> Chunk:
    if not base.learned.looks:
        return new_look_chunk()
    outline = base.model.person.layer.reference[points.at(points.OVAL)]
    left, top, width, height = cv2.boundingRect(outline.clip(0).astype(np.int32))
    scales, level = (
        int(np.clip(np.log2(4 * DETAIL_SIGMA * width) - 1, 1, 6)),
        min(round(DETAIL_GAINS * gain), DETAIL_GAINS),
    )
    return detailed_look_chunk(len(base.learned.looks) - 1, (left, top, left + width, top + height), scales, level)


def look_of_base(avatar: Avatar) -> list[Chunk]:
    """A look that starts as the avatar's base is. A room that was still is given a camera's motion."""
    room, size = avatar.learned.base.model.room, avatar.learned.base.model.size
    if len(room.layer.shape_modes):
        return [new_look_chunk()]
    layer = replace(room.layer, shape_modes=camera_shapes(room.layer.rest, size), segments=())
    count = len(layer.shape_modes)
    units = np.sqrt(SURROUNDINGS * np.diag(room_fitter(layer).metric(size, None))[:count] + 300)
    rows = np.pad(np.diag(1 / units), ((0, 0), (room.weight_count, 0)))
    return [
        new_look_chunk(),
        chunks.shape_chunk(ROOM, layer.reference, layer.shape_modes, 0.25),
        chunks.weights_chunk(ROOM, statistics_of(*np.outer([1, CAMERA_PACE, 0.1 * CAMERA_PACE], np.square(units)))),
        chunks.basis_chunk(ROOM, count, rows, 1 / units, np.ones(rows.shape[1])),
    ]
