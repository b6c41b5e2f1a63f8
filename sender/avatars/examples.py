"""Shots that are drawn from an avatar which the peer lacks. The learner then sends what that avatar knows, as
increments that are each of use at once."""

import numpy as np

from ...codec.bitstream import weights
from ...codec.model.avatar import Avatar
from ...codec.model.combined import Renderer
from ...codec.picture import unsigned
from ..learning.learner import Seen
from .looks import can_grow, known_look

EXAMPLES = 36


def examples_of(avatar: Avatar, today: Seen) -> list[Seen]:
    """In its person's usual poses. There are none unless one of its looks is today's."""
    if not can_grow(avatar) or (step := known_look(today.picture, today.face, avatar)) is None:
        return []
    model, fit = step.coder.avatar.model, step.coder.fit_afresh(today.picture, today.face)
    spread, count = model.table[weights.SPREAD] / 16, model.room.weight_count
    rows = np.random.default_rng(0).normal(size=(EXAMPLES // 2, len(spread))) * spread
    rows = np.vstack([rows, -rows])
    rows[:, :count] = fit.sent[:count]
    renderer, examples = Renderer(model), []
    for row in model.from_sent(rows):
        vertices = model.person.layer.vertices(model.person.basis @ row[count:])[: len(today.face)]
        face = np.column_stack([vertices, today.face[:, 2]]).astype(np.float32)
        examples.append(Seen(unsigned(renderer.draw(row)), face))
    return examples
