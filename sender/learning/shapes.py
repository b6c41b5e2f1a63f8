"""Learns the ways of moving that an avatar lacks."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...codec.bitstream import arrays
from ...codec.model.avatar import Avatar
from ...codec.model.learned import Weight, shape_mode_chunk
from ...codec.model.refinable import smooth_shapes
from ...protocol.container import Chunk
from ..tracking.fit import Fitter
from ..tracking.importance import importance_at
from .candidates import CHUNK_BITS, MODE_BITS, PRICES, STEP_PRICE, rate_and_gain
from .coding import sizes_of
from .mesh import mesh_of
from .shape_modes import generic_covariance, person_shapes, spread_to_mesh
from .store import StoredShot

ALIGNMENT_SHAPES = 144
FLAT_SKIN = 0.05  # of the usual cost of moving a vertex: what it costs where nothing shows that it has moved
PACE = 0.3  # the part of a mode's variance that is new in each packet


@dataclass(frozen=True)
class ShapeSpace:
    """More freedom than the receiver has, for aligning shots."""

    rest: np.ndarray
    modes: np.ndarray
    metric: np.ndarray  # of the vertices' x and y, by importance

    @classmethod
    def of(cls, avatar: Avatar, fitter: Fitter, shots: list[StoredShot]) -> "ShapeSpace":
        layer, faces = avatar.model.person.layer, np.array([each.shot.face for each in shots])
        mesh, metric = mesh_of(layer, faces[0]), fitter.vertex_metric(avatar.size, None).astype(np.float64)
        known = avatar.learned.look.person.shape_modes
        generic, vertices = generic_covariance(mesh) + known.T @ known, np.array([each.vertices for each in shots])
        rest = vertices.mean(0)
        spread = spread_to_mesh(faces, replace(mesh, rest=rest), generic)
        modes = person_shapes(np.concatenate([spread, vertices]), rest, generic, metric, ALIGNMENT_SHAPES)
        root = np.repeat(np.sqrt(importance_at(layer.rest[:, 0], layer.rest[:, 1], layer.rest)), 2)
        return cls(
            rest, modes, (metric + FLAT_SKIN * np.diag(metric).mean() * np.eye(len(metric))) * np.outer(root, root)
        )


@dataclass(frozen=True)
class NewShape:
    factor: np.ndarray  # upper triangular: takes amounts of the smooth shapes, the roughest first, to errors
    amounts: np.ndarray  # at one standard deviation
    bits: np.ndarray
    gains: np.ndarray
    is_mode: bool = True

    def code(self, price: float) -> Chunk | None:
        """Each amount makes up for the rounding of those before it."""
        lengths, rounded = np.diag(self.factor), np.zeros_like(self.amounts)
        code = arrays.scale_codes(np.array(np.sqrt(price / STEP_PRICE) / np.percentile(lengths, 80)))
        step, errors = float(arrays.scales_of(code)), self.factor @ self.amounts
        for place in range(len(rounded))[::-1]:
            if errors[place] ** 2 > 4 * price:
                rounded[place] = np.rint(errors[place] / lengths[place] / step)
                errors -= self.factor[:, place] * rounded[place] * step
        if not rounded.any():
            return None
        unit = np.array(np.linalg.norm(self.factor @ rounded) * step)
        sizes = sizes_of(unit**2 * np.array([1, PACE, 0.1 * PACE]))
        weight = Weight(int(arrays.scale_codes(unit)), tuple(sizes.tolist()))
        return shape_mode_chunk(weight, np.trim_zeros(rounded[::-1], "b"), int(code))


def shape_candidates(avatar: Avatar, space: ShapeSpace, shots: list[StoredShot], most: int) -> list[NewShape]:
    layer, metric = avatar.model.person.layer, space.metric
    known, moves = (
        layer.shape_modes.astype(np.float64),
        np.array([(each.vertices - layer.rest).ravel() for each in shots]),
    )
    gram = known @ metric @ known.T
    left = moves - np.linalg.solve(gram + 1e-4 * np.diag(np.diag(gram)), known @ metric @ moves.T).T @ known
    values, vectors = np.linalg.eigh(left @ metric @ left.T / len(shots))
    smooth = smooth_shapes(layer.reference)[::-1] * np.float64(avatar.learned.look.scale)
    normal = smooth @ metric @ smooth.T
    factor, found = scipy.linalg.cholesky(normal + 1e-4 * np.diag(normal).mean() * np.eye(len(normal))), []
    for value, mix in zip(values[::-1][: min(most, len(shots) // 4)], vectors.T[::-1] / np.sqrt(len(shots))):
        amounts = scipy.linalg.cho_solve((factor, False), smooth @ metric @ (mix @ left))
        # A direction that stands little above the rest is mostly these shots' own noise.
        lasting = (1 - np.median(values) / (value + 1e-9)) * len(shots) / (len(shots) + 6)
        bits, gains = rate_and_gain(lasting * np.square(factor @ amounts))
        found.append(NewShape(factor, amounts, 1.3 * bits + CHUNK_BITS, gains - MODE_BITS * PRICES))
    return found
