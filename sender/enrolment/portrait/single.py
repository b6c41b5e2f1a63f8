"""An ordinary avatar from one picture (Chou and Shih 2009): its modes come from templates, not from PCA."""

from dataclasses import replace

import cv2
import numpy as np

from ....codec.model import chunks
from ....codec.model.avatar import Avatar
from ....codec.model.chunks import PERSON, ROOM
from ....codec.model.derived import fill_in
from ....codec.model.layer import LIGHT_MODES, Layer, Segment
from ....codec.model.model_reader import frame_chunk
from ....codec.model.warp import UNCOVERED, Warp
from ....codec.picture import Planes, per_plane, signed
from ....codec.speech.model import controls_chunk
from ....protocol.container import write_container
from ...learning.first_picture import first_weights
from ...learning.mesh import Mesh, build_mesh, canvas_of, margin_of, snap
from ...learning.regions import box_of
from ...learning.room import bare_room
from ...learning.shape_modes import rigid_motions
from ...learning.shots import Shot
from ...learning.speech.controls import build_controls
from ...learning.speech.templates import ACTIONS, action_moves, viseme_amounts
from ...tracking import face_points as points
from .mouth_inside import paint_mouth
from .stills import cut_out

MESH_SPACING = 0.16  # face widths
# The first tier has every mode and a coarse picture, so that a first call soon has a face.
COARSE_CRF, FINE_CRF, OPACITY_CRF = 48, 14, 24
SHAPE_STEP, CONTROLS_PRECISION = 0.01, 0.01
REFERENCE_OPENING = 0.085  # face widths
RIGID_SPREAD = np.array([0.03, 0.02, 0.015, 0.04, 0.08, 0.07])
ACTION_SPREAD = 0.5
# Shares of the opening that upper and lower teeth take: wide open, nearly shut, and rounded.
TEETH = ((0.36, 0.1), (0.66, 0.3), (0.08, 0.0))


def _shut_lips(mesh: Mesh) -> np.ndarray:
    """The mesh with its lips just touching."""
    opening = action_moves(mesh.rest)[0]
    upper, lower = points.at(points.UPPER_LIP_INNER), points.at(points.LOWER_LIP_INNER)
    gap, opens = (np.linalg.norm(v[lower[2]] - v[upper[2]]) for v in (mesh.rest, opening))
    shut = mesh.rest - opening * gap / opens
    shut[upper] = shut[lower] = (shut[upper] + shut[lower]) / 2
    return snap(shut)


def _room(shot: Shot, opacity: np.ndarray) -> tuple[Layer, Planes]:
    """The room with the hole behind the person filled from its surroundings: as a layer, and in the frame."""
    clear = cv2.erode((opacity < 0.6).astype(np.float32), np.ones((3, 3), np.uint8))
    planes = tuple(fill_in(p * c, c, 0.5) for p, c in zip(signed(shot.picture), per_plane(clear)))
    margin, layer = margin_of(shot.picture.size), bare_room(shot.picture.size)
    mean = tuple(np.pad(plane, margin >> shift, mode="edge") for plane, shift in zip(planes, (0, 1, 1)))
    return replace(layer, mean=mean, shape_modes=layer.shape_modes[:0]), planes


def _person(shot: Shot, mesh: Mesh, opacity: np.ndarray, room: Planes) -> Layer:
    warp = Warp(mesh.rest, mesh.reference, mesh.triangles, canvas_of(shot.picture.size))
    covered = (warp.map_x != UNCOVERED).astype(np.float32)
    front = tuple(p - (1 - a) * r for p, a, r in zip(signed(shot.picture), per_plane(opacity), room))
    mean = tuple(plane * fraction for plane, fraction in zip(warp.planes(front, None), per_plane(covered)))
    rest = _shut_lips(mesh)
    sway = np.zeros_like(rest)
    sway[:, 0] = 0.03 * mesh.width * (1 - rest[:, 1] / shot.picture.size[1] * 0.7).clip(0)
    rigid = rigid_motions(mesh) * RIGID_SPREAD[:, None, None]
    shapes = np.concatenate([ACTION_SPREAD * action_moves(rest), rigid, [sway]]).reshape(-1, rest.size)
    solid = warp.image(opacity, None, smooth=True) * covered
    layer = Layer(mesh.reference, rest, mesh.triangles, shapes.astype(np.float32), mean, solid)
    wide, *others = (paint_mouth(layer, *fractions) for fractions in TEETH)
    left, top, right, bottom = box_of(cv2.dilate(np.abs(wide[0] - mean[0]), np.ones((9, 9))) > 0.01)
    stacks = (np.array([other[plane] - wide[plane] for other in others]) / 2 for plane in range(3))
    boxed = (m[:, top >> s : bottom >> s, left >> s : right >> s] for m, s in zip(stacks, (0, 1, 1)))
    segment = Segment(left, top, tuple(np.rint(m).clip(-127, 127).astype(np.int8) for m in boxed))
    return replace(layer, mean=wide, segments=(segment,))


def _viseme_parameters(layer: Layer) -> np.ndarray:
    amounts = viseme_amounts()
    opening, spread = amounts[:, 0], amounts[:, 1]
    rounded = (-spread / 1.3).clip(0, 1) ** 2
    narrow = (1.25 - 1.6 * opening).clip(0, 1) * (1 - rounded)
    parameters = np.zeros((len(amounts), layer.parameter_count))
    parameters[:, : len(ACTIONS)] = amounts / ACTION_SPREAD
    parameters[:, len(layer.shape_modes) + LIGHT_MODES :] = 2 * np.column_stack([narrow, rounded])
    parameters[-1, 0] = 0  # at rest the lips touch
    return parameters


def enrol_portrait(shot: Shot) -> Avatar:
    matte = cut_out(shot)
    mesh = build_mesh(shot.face, matte, REFERENCE_OPENING, MESH_SPACING, turns=False)
    # A little of the background goes with the person, so that none of the person stays behind.
    opacity = cv2.GaussianBlur(cv2.dilate(matte, np.ones((7, 7), np.uint8)) / np.float32(255), (0, 0), 1.5)
    plate, room = _room(shot, opacity)
    person = _person(shot, mesh, opacity, room)
    assert person.opacity is not None
    coarse = [
        frame_chunk(shot.picture.size),
        *(chunks.mesh_chunk(which, layer) for which, layer in ((ROOM, plate), (PERSON, person))),
        *(chunks.mean_chunk(which, layer.mean, COARSE_CRF) for which, layer in ((ROOM, plate), (PERSON, person))),
        chunks.opacity_chunk(person.opacity, OPACITY_CRF),
        chunks.shape_chunk(PERSON, person.reference, person.shape_modes, SHAPE_STEP),
        chunks.texture_chunk(PERSON, person.segments[0], FINE_CRF),
    ]
    coarse += first_weights(coarse, shot.picture.size)
    model = Avatar.grown(None, coarse).model
    fine = [
        chunks.mean_chunk(which, tuple(a - b for a, b in zip(wanted.mean, part.layer.mean)), FINE_CRF)
        for which, wanted, part in ((ROOM, plate, model.room), (PERSON, person, model.person))
    ]
    visemes = np.linalg.solve(model.person.basis, _viseme_parameters(model.person.layer).T).T
    controls = controls_chunk(build_controls(model.person, mesh, [], visemes=visemes), CONTROLS_PRECISION)
    return Avatar(write_container([[*coarse, controls], fine], 2))
