"""From shots and tracked runs to the tiers of an avatar."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...codec.avatar import frame_chunk
from ...codec.chunks import PERSON, ROOM
from ...codec.picture import Picture, Size, unsigned
from ...protocol.container import Chunk
from .. import face_points as points
from ..tracker import Habits, Tracker
from .combine import combine
from .mesh import Mesh
from .pack import Packed, pack_layer, with_basis
from .person import ROUNDS, Example, learn_person
from .recipe import Recipe
from .room import learn_room
from .shape_modes import rigid_motions
from .shots import Shot, most_typical

TICKS_PER_SHOT = 1.5 + len(ROUNDS)
ROOM_TEXTURE_SHARE = 0.1

Run = Iterable[tuple[Picture, np.ndarray | None]]  # consecutive pictures, each with its face


@dataclass(frozen=True)
class Layers:
    size: Size
    mesh: Mesh
    room: Packed
    person: Packed


@dataclass(frozen=True)
class Tracks:
    """Each run's parameters, frame by frame, and the metrics they were fitted in."""

    room: list[np.ndarray]
    person: list[np.ndarray]
    room_metric: np.ndarray
    metric: np.ndarray


def learn_layers(shots: list[Shot], recipe: Recipe, tick: Callable[[], None]) -> Layers:
    typical, size = most_typical(shots), shots[0].picture.size
    plate, room_modes, fits = learn_room(shots, typical, recipe.room_modes, tick)
    examples = [Example(shot, unsigned(plate.draw(fit, size))) for shot, fit in zip(shots, fits)]
    person = learn_person(examples, next(e for e in examples if e.shot is typical), recipe, tick)
    room_bytes = int(ROOM_TEXTURE_SHARE * recipe.texture_bytes)
    return Layers(
        size,
        person.mesh,
        pack_layer(ROOM, plate, room_modes, recipe, room_bytes),
        pack_layer(PERSON, person.layer, person.modes, recipe, recipe.texture_bytes - room_bytes),
    )


def track_runs(layers: Layers, runs: Iterable[Run], tick: Callable[[], None]) -> Tracks:
    habits = (Habits(np.diag(p.spread**2), np.diag(0.2 * p.spread**2)) for p in (layers.room, layers.person))
    tracker = Tracker(layers.size, layers.room.layer, layers.person.layer, *habits)
    tracks = Tracks([], [], tracker.room_metric, tracker.metric)
    for run in runs:
        tracker.restart()
        room, person = [], []
        for picture, face in run:
            tracker.track(picture, face)
            room.append(tracker.room_parameters)
            person.append(tracker.parameters)
            tick()
        tracks.room.append(np.array(room))
        tracks.person.append(np.array(person))
    return tracks


def _pose_measure(layers: Layers) -> np.ndarray:
    """Pose x parameter: the rigid motion that best explains the bony points of the face."""
    layer, bony = layers.person.layer, points.at(points.RIGID)
    motions = rigid_motions(layers.mesh)[:, bony].reshape(6, -1)
    modes = layer.shape_modes.reshape(len(layer.shape_modes), -1, 2)[:, bony].reshape(len(layer.shape_modes), -1)
    return np.pad(np.linalg.pinv(motions).T @ modes.T, ((0, 0), (0, layer.parameter_count - len(modes))))


def finish_tiers(layers: Layers, tracks: Tracks, recipe: Recipe) -> list[list[Chunk]]:
    room = combine(tracks.room, layers.room.spread, tracks.room_metric, recipe.weights)
    person = combine(tracks.person, layers.person.spread, tracks.metric, recipe.weights, _pose_measure(layers))
    room_tiers = with_basis(layers.room, room, tracks.room_metric, recipe)
    person_tiers = with_basis(layers.person, person, tracks.metric, recipe)
    tiers = [first + second for first, second in zip(room_tiers, person_tiers)]
    tiers[0].insert(0, frame_chunk(layers.size))
    return tiers
