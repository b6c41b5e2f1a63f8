"""Runs the learner on footage that is all at hand, with bytes to spare."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture
from ..learning.coding import coding_candidate
from ..learning.first_picture import for_new_person
from ..learning.learner import Learner, Lesson, Seen
from ..learning.mesh import Mesh, mesh_of
from ..learning.shots import Shot, most_typical
from ..tracking.model_coder import ModelCoder
from ..tracking.vision import Segmenter

FIRST_PICTURE_BYTES = 8000
MESH_SPACING = 0.14  # face widths
# For each round: its bytes, and the fraction of the shots that it aligns. The first rounds have few modes, since more
# would explain a misalignment that the shape should.
ROUNDS = (8000, 0.15), (12_000, 0.33), (15_000, 0.33), (60_000, 1), (100_000, 0), (100_000, 0)
LEAST_SHOTS = 24
WEIGHT_STEP = 16  # for which the coding is made. It is about that of a file at 6 kbit/s.

Run = Iterable[tuple[Picture, np.ndarray | None]]  # consecutive pictures, each with its face


@dataclass(frozen=True)
class Draft:
    """An avatar that cannot talk yet, and the person's weights in each run."""

    avatar: Avatar
    mesh: Mesh
    runs: list[np.ndarray]


def learn_appearance(
    shots: list[Shot], tick: Callable[[], None], rounds: int = len(ROUNDS)
) -> tuple[ModelCoder, float]:
    """Ticks once for each round. Also returns the price that the last was chosen at."""
    typical = most_typical(shots)
    avatar = Avatar.grown(None, for_new_person(typical, None, FIRST_PICTURE_BYTES, MESH_SPACING))
    learner = Learner(ModelCoder(avatar, avatar.size), Segmenter(), len(shots))
    order = np.random.default_rng(0).permutation(len(shots))
    seen, taken = [Seen(shots[place].picture, shots[place].face) for place in order], 0
    for budget_bytes, fraction in ROUNDS[:rounds]:
        new = seen[taken : max(LEAST_SHOTS, round(fraction * len(shots)))]
        learner.step(Lesson(new, [], None, budget_bytes, WEIGHT_STEP, aligned_again=taken if fraction else 0))
        taken += len(new)
        tick()
    return learner.coder, learner.price


def learn_motion(coder: ModelCoder, price: float, runs: Iterable[Run], face: np.ndarray, tick: Callable) -> Draft:
    """Ticks once for each frame. `face` is any frontal sight of the person."""
    coder, tracks = ModelCoder(coder.avatar, coder.size, careful=True), list[np.ndarray]()
    for run in runs:
        coder.tracker.restart()
        rows = []
        for picture, found in run:
            rows.append(coder.track(picture, found).weights)
            tick()
        tracks.append(np.array(rows))
    coding = coding_candidate(coder.avatar.model, coder.metric, tracks, WEIGHT_STEP, price).chunk
    return Draft(Avatar.grown(coder.avatar, [coding]), mesh_of(coder.avatar.model.person.layer, face), tracks)
