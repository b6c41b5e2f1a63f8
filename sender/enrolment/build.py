"""From shots and tracked runs to the tiers of an avatar."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.chunks import PERSON, ROOM
from ...codec.model.combined import Part
from ...codec.model.model_reader import frame_chunk, read_model
from ...codec.picture import Picture, Size, unsigned
from ...codec.speech.model import Speech, controls_chunk, network_chunk, trisemes_chunk
from ...protocol.container import Chunk, write_container
from ..tracking.tracker import Covariances, Tracker, projection
from .appearance.combine import combine
from .appearance.mesh import Mesh
from .appearance.pack import Packed, pack_layer, with_basis
from .appearance.person import ROUNDS, Example, learn_person
from .appearance.room import learn_room
from .recipe import Recipe
from .shots import Shot, most_typical
from .speech.controls import build_controls, pose_measure

TICKS_PER_SHOT = 1.5 + len(ROUNDS)
ROOM_TEXTURE_FRACTION = 0.1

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
    room_bytes = int(ROOM_TEXTURE_FRACTION * recipe.texture_bytes)
    return Layers(
        size,
        person.mesh,
        pack_layer(ROOM, plate, room_modes, recipe, room_bytes),
        pack_layer(PERSON, person.layer, person.modes, recipe, recipe.texture_bytes - room_bytes),
    )


def track_runs(layers: Layers, runs: Iterable[Run], tick: Callable[[], None]) -> Tracks:
    of_room, of_person = (
        Covariances(np.diag(p.spread**2), np.diag(0.2 * p.spread**2)) for p in (layers.room, layers.person)
    )
    tracker = Tracker(layers.size, layers.room.layer, layers.person.layer, of_room, of_person)
    tracker.careful = True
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


def finish_tiers(layers: Layers, tracks: Tracks, recipe: Recipe) -> list[list[Chunk]]:
    """All but what the avatar knows of talking."""
    poses = pose_measure(layers.person.layer, layers.mesh)
    room = combine(tracks.room, layers.room.spread, tracks.room_metric, recipe.weights)
    person = combine(tracks.person, layers.person.spread, tracks.metric, recipe.weights, poses)
    room_tiers = with_basis(layers.room, room, tracks.room_metric, recipe)
    person_tiers = with_basis(layers.person, person, tracks.metric, recipe)
    tiers = [first + second for first, second in zip(room_tiers, person_tiers)]
    tiers[0].insert(0, frame_chunk(layers.size))
    return tiers


@dataclass(frozen=True)
class Draft:
    """An avatar that cannot talk yet, and the person's weights in each run."""

    tiers: list[list[Chunk]]
    part: Part
    mesh: Mesh
    into_weights: np.ndarray  # weight x parameter
    runs: list[np.ndarray]
    recipe: Recipe

    @classmethod
    def of(cls, layers: Layers, tracks: Tracks, recipe: Recipe) -> "Draft":
        tiers = finish_tiers(layers, tracks, recipe)
        part = read_model([chunk for tier in tiers for chunk in tier]).person
        into_weights = projection(part, tracks.metric)
        return cls(tiers, part, layers.mesh, into_weights, [run @ into_weights.T for run in tracks.person], recipe)

    def finish(self, speech: Speech) -> Avatar:
        tiers = [list(tier) for tier in self.tiers]
        tiers[0].append(controls_chunk(speech.controls, 0.02 * self.recipe.coarseness))
        if speech.trisemes is not None:
            tiers[-1].append(trisemes_chunk(speech.trisemes))
        if speech.network is not None:
            tiers[-1].append(network_chunk(speech.network))
        return Avatar(write_container(tiers))


def build_from_shots(shots: list[Shot], runs: Iterable[Run], recipe: Recipe, tick: Callable[[], None]) -> Avatar:
    """An avatar that has not heard its person speak."""
    layers = learn_layers(shots, recipe, tick)
    draft = Draft.of(layers, track_runs(layers, runs, tick), recipe)
    return draft.finish(Speech(build_controls(draft.part, draft.mesh, draft.runs)))
