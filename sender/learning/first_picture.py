"""The first increment of a new avatar: a mesh, and one picture."""

from dataclasses import replace

import cv2
import numpy as np

from ...codec.model import chunks
from ...codec.model.avatar import Avatar
from ...codec.model.chunks import PERSON, ROOM
from ...codec.model.layer import Layer
from ...codec.model.learned import new_look_chunk
from ...codec.model.model_reader import ModelReader, frame_chunk
from ...codec.model.warp import UNCOVERED, Warp
from ...codec.picture import Planes, Size, scaled_size, signed, unsigned
from ...codec.residual.av1 import MAX_QUANTISER, encode_still
from ...protocol.container import Chunk, write_chunks
from ..residual.signal import face_first
from ..tracking import face_points as points
from ..tracking.importance import SURROUNDINGS
from ..tracking.tracker import person_fitter, room_fitter
from .coding import statistics_of
from .mesh import FACE_VERTICES, build_mesh, canvas_of, jaw_drop, lid_drop
from .room import bare_room, camera_shapes
from .shots import Shot

REFERENCE_OPENING = 0.07  # face widths. The canvas has the mouth open, so that there is space for teeth.
MESH_SPACING = 0.2  # face widths
SMEAR = 0.03  # of the frame's side, by which a coarse picture's blur and ringing reach past the person's outline
GENERIC_MODES = 44  # in each of x and y
LIGHT_SPREAD = 0.03, 0.03, 0.015, 0.015, 0.01, 0.01  # the standard deviation of each light mode
CAMERA_PACE = 0.001  # the part of a camera's variance that is new in each packet
OPACITY_SIDE, OPACITY_CRF = 96, 50
CRFS_TO_HALVE = 11


def parameter_spread(layer: Layer) -> np.ndarray:
    """Every mode but the light's is stored one standard deviation long."""
    return np.r_[np.ones(len(layer.shape_modes)), LIGHT_SPREAD, np.ones(sum(map(len, layer.segments)))]


def small_opacity_chunk(opacity: np.ndarray, side: int) -> Chunk:
    canvas: Size = opacity.shape[1], opacity.shape[0]
    small = scaled_size(canvas, min(1, side / max(canvas)), 8)
    return chunks.opacity_chunk(cv2.resize(opacity, small, interpolation=cv2.INTER_AREA), OPACITY_CRF)


def canvas_opacity(shot: Shot, layer: Layer, vertices: np.ndarray) -> np.ndarray:
    """A little of the room goes with the person, so that none of the person stays behind."""
    matte = shot.matte.copy()
    cv2.fillConvexPoly(matte, cv2.convexHull(shot.face[:, :2].astype(np.int32)), 255)
    solid = (cv2.GaussianBlur(matte, (0, 0), 1.5) / np.float32(100) - 0.25).clip(0, 1)
    warp = Warp(vertices, layer.reference, layer.triangles, layer.canvas)
    return warp.image(solid, None, smooth=True) * (warp.map_x != UNCOVERED)


def room_chunks(size: Size) -> list[Chunk]:
    room = bare_room(size)
    return [
        frame_chunk(size),
        chunks.mesh_chunk(ROOM, room),
        chunks.shape_chunk(ROOM, room.reference, room.shape_modes, 0.25),
    ]


def still_within(planes: Planes, budget_bytes: int) -> bytes:
    crf = 46
    for attempt in range(5):
        excess = np.log2(len(unit := encode_still(unsigned(planes), crf)) / budget_bytes)
        if excess <= 0 and (attempt or excess > -0.4):
            break
        if crf == MAX_QUANTISER:
            planes = tuple(cv2.GaussianBlur(plane, (0, 0), 2.0**attempt) for plane in planes)
        crf = int(np.clip(crf + np.ceil(CRFS_TO_HALVE * excess + 1), 8, MAX_QUANTISER))
    return unit


def _independent_weights(which: int, layer: Layer, metric: np.ndarray, generic_count: int = 0) -> list[Chunk]:
    """One weight for each parameter, until enough motion has been seen to learn a better basis."""
    shapes = len(layer.shape_modes)
    spread = parameter_spread(layer)
    units = np.sqrt(np.diag(metric) + 300 / spread**2)
    if generic_count:  # along a smooth curve, the generic modes' units and statistics take half the bytes
        places = np.log(np.arange(generic_count) + 2)
        units[:generic_count] = np.exp(np.polyval(np.polyfit(places, np.log(units[:generic_count]), 3), places))
    value = np.square(spread * units)
    # Large movements are slow, and small ones are quick. A camera is taken to be still.
    pace = np.geomspace(0.004, 0.3, len(value)) if which == PERSON else np.full(len(value), CAMERA_PACE)
    pace[shapes : shapes + len(LIGHT_SPREAD)] = 0.002
    statistics = statistics_of(value, pace * value, 0.1 * pace * value)
    basis = chunks.basis_chunk(which, shapes, np.diag(1 / units), 1 / units, np.ones(len(units)))
    return [chunks.weights_chunk(which, statistics), basis]


def room_weights(reader: ModelReader, size: Size) -> list[Chunk]:
    room = reader.layers[ROOM].layer()
    return _independent_weights(ROOM, room, SURROUNDINGS * room_fitter(room).metric(size, None))


def first_weights(made: list[Chunk], size: Size, generic_count: int = 0) -> list[Chunk]:
    """For the two layers that these chunks make."""
    reader = ModelReader(2).extended(made, 2)
    room, person = (each.layer() for each in reader.layers)
    metric = person_fitter(person, {0: 6000}).metric(size, room.draw(np.zeros(room.parameter_count), size))
    return room_weights(reader, size) + _independent_weights(PERSON, person, metric, generic_count)


def for_new_person(
    shot: Shot, known: Chunk | None, budget_bytes: int, spacing: float = MESH_SPACING, smear: float = 0
) -> list[Chunk]:
    size, mesh = shot.picture.size, build_mesh(shot.face, shot.matte, REFERENCE_OPENING, spacing)
    described = np.column_stack([mesh.reference, mesh.depth, mesh.headness])
    made = [known, *room_chunks(size)] if known else room_chunks(size)
    made.append(chunks.points_chunk(canvas_of(size), described, mesh.rest, (FACE_VERTICES, mesh.width), GENERIC_MODES))
    layer = ModelReader(2).extended(made, 2).layers[PERSON].layer()
    actions = np.array([0.04 * mesh.width * jaw_drop(mesh.rest), 0.4 * lid_drop(mesh.rest)]).reshape(2, -1)
    made.append(chunks.shape_chunk(PERSON, layer.reference, actions, 0.002 * mesh.width))
    made.append(small_opacity_chunk(canvas_opacity(shot, layer, layer.rest), OPACITY_SIDE))
    picture_bytes = max(budget_bytes - len(write_chunks(made)) - 500, budget_bytes // 3)
    unit = b"" if known else still_within(face_first(signed(shot.picture), shot.face), picture_bytes)
    shape = np.zeros(len(layer.shape_modes) + len(actions))
    made.append(chunks.picture_chunk(unit, shape, len(points.OVAL), 0, 0, round(smear * min(size))))
    return [*made, *first_weights(made, size, 2 * GENERIC_MODES), new_look_chunk()]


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
