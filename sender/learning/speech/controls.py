"""Finds, among a person's weights, the ways to move the mouth, the lids and the head."""

import numpy as np

from ....codec.bitstream import weights
from ....codec.model.combined import Part
from ....codec.model.layer import LIGHT_MODES, Layer
from ....codec.speech.model import LOUDNESS_LAGS, Controls
from ....protocol.container import EXPRESSIONS
from ...tracking import face_points as points
from ...tracking.tracker import hull_mask
from ..mesh import FACE_VERTICES, Mesh, face_axes
from ..shape_modes import rigid_motions
from .templates import EXPRESSION_ACTIONS, action_moves, amounts, viseme_amounts

FEATURES = 10
TEXTURE_FRACTION = 0.6  # of the mouth's variance, beside 1 for its shape
PRIOR_FRACTION = 0.05
# Idle motion: sideways, up, roll, yaw and pitch, by their places in `rigid_motions`.
SWAY_SIZES = {0: 0.012, 1: 0.006, 3: 0.016, 4: 0.04, 5: 0.03}
BLINK_RATIO = 0.6  # eyes this narrow, against the usual, were seen to blink


def pose_measure(layer: Layer, mesh: Mesh) -> np.ndarray:
    """Pose x parameter: the rigid motion that best explains the bony points of the face."""
    bony, count = points.at(points.RIGID), len(layer.shape_modes)
    motions = rigid_motions(mesh)[:, bony].reshape(6, -1)
    modes = layer.shape_modes.reshape(count, -1, 2)[:, bony].reshape(count, -1)
    return np.pad(np.linalg.pinv(motions).T @ modes.T, ((0, 0), (0, layer.parameter_count - count)))


def _mouth_texture(part: Part) -> np.ndarray:
    """Pixel x weight, for a sample of the mouth's pixels."""
    layer = part.layer
    ys, xs = np.nonzero(hull_mask(layer, points.LIPS, 0.02, 0.02) > 0.5)
    ys, xs = ys[:: len(ys) // 700 + 1], xs[:: len(xs) // 700 + 1]
    rows = [np.zeros((len(layer.shape_modes) + LIGHT_MODES, len(ys)))]
    for segment in layer.segments:
        y, x, (_, height, width) = ys - segment.top, xs - segment.left, segment.modes[0].shape
        inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
        rows.append(segment.modes[0][:, y * inside, x * inside] * inside)
    return np.concatenate(rows).T @ part.basis


class _Face:
    """Linear measures of the weights, and the likeliest weights that give wanted values of them."""

    def __init__(self, part: Part, mesh: Mesh, seen: np.ndarray) -> None:
        layer, basis = part.layer, part.basis.astype(np.float64)
        prior = np.diag(np.square(weights.expand(part.statistics)[weights.SPREAD] / 16))
        lean = max(PRIOR_FRACTION, 30 / (30 + len(seen)))
        self.mean = seen.mean(0) if len(seen) else np.zeros(part.weight_count)
        self.covariance = lean * prior + (1 - lean) * (seen - self.mean).T @ (seen - self.mean) / max(len(seen), 1)
        self.pose = pose_measure(layer, mesh) @ basis
        moves = (layer.shape_modes.T @ basis[: len(layer.shape_modes)]).reshape(len(layer.rest), 2, -1)
        rigid = np.einsum("pvc,pw->vcw", rigid_motions(mesh), self.pose)
        self.moves = (moves - rigid)[:FACE_VERTICES] / mesh.width  # vertex x 2 x weight, with no pose
        self._rest, self._down = layer.rest / mesh.width, face_axes(layer.rest)[1]

    def gap(self, upper: list[int], lower: list[int]) -> tuple[float, np.ndarray]:
        """In face widths, when all weights are zero, and how it changes with each."""
        above, below = points.at(upper), points.at(lower)
        at_zero = float((self._rest[below] - self._rest[above]).mean(0) @ self._down)
        return at_zero, self._down @ (self.moves[below] - self.moves[above]).mean(0)

    def likeliest(self, measures: np.ndarray, slack: float | np.ndarray = 1e-6) -> np.ndarray:
        """Measure x weight: the change that moves each measure by 1, and the others and the pose not at all."""
        rows = np.vstack([measures, self.pose])
        slacks = np.r_[np.broadcast_to(slack, len(measures)), [1e-4] * len(self.pose)]
        spread = rows @ self.covariance
        return np.linalg.solve(spread @ rows.T + np.diag(slacks**2), spread)[: len(measures)]

    def shaped(self, landmarks: list[int], moves: np.ndarray, slack: float) -> np.ndarray:
        """Rows of weights for rows of vertex moves, as far as this person can make them."""
        at = points.at(landmarks)
        return moves[:, at].reshape(len(moves), -1) @ self.likeliest(self.moves[at].reshape(2 * len(at), -1), slack)


def _mouth_measure(part: Part, face: _Face) -> np.ndarray:
    shape = face.moves[points.at(points.LIPS + points.CHIN)].reshape(-1, part.weight_count)
    opening = 3 * face.gap(points.UPPER_LIP_INNER, points.LOWER_LIP_INNER)[1]
    groups = (np.vstack([shape, opening]), 1.0), (_mouth_texture(part), TEXTURE_FRACTION)
    rows = np.vstack([g * np.sqrt(fraction / (np.sum(g @ face.covariance * g) + 1e-12)) for g, fraction in groups])
    values, vectors = np.linalg.eigh(rows @ face.covariance @ rows.T)
    count = int(np.clip((values > 1e-3 * values[-1]).sum(), 1, FEATURES))
    return vectors[:, ::-1][:, :count].T @ rows


def _blink(face: _Face, mouth: np.ndarray, seen: np.ndarray, eyes: np.ndarray | None) -> np.ndarray:
    at_zero, change = face.gap(points.UPPER_LIDS, points.LOWER_LIDS)
    eyes = eyes if eyes is not None and np.isfinite(eyes).any() else np.ones(1)
    least, usual = np.nanpercentile(eyes, [0, 50])
    if least < BLINK_RATIO * usual:
        shut = seen[eyes <= least + 0.25 * (usual - least)].mean(0) - face.mean
        others = np.vstack([mouth, face.pose])
        return shut - (others @ shut) @ np.linalg.solve(others @ face.covariance @ others.T, others @ face.covariance)
    return -0.9 * (at_zero + change @ face.mean) * face.likeliest(np.vstack([change, mouth]), 1e-3)[0]


def build_controls(
    part: Part,
    mesh: Mesh,
    runs: list[np.ndarray],
    eyes: np.ndarray | None = None,
    visemes: np.ndarray | None = None,
) -> Controls:
    """`eyes` is the detector's eye opening in each frame of `runs`. `visemes` gives their weights, if known."""
    seen = np.concatenate([np.zeros((0, part.weight_count)), *runs])
    face = _Face(part, mesh, seen)
    measure = _mouth_measure(part, face)
    actions = action_moves(part.layer.rest)[:, :FACE_VERTICES] / mesh.width
    on_lips = face.shaped(points.LIPS, actions, 0.01)
    at_zero, change = face.gap([13], [14])
    if visemes is None:
        gaps = at_zero + seen @ change
        shut, wide = np.percentile(gaps, [3, 99]) if len(gaps) > 10 else (0.0, 0.1)
        opens = face.likeliest(change[None])[0]
        on_lips[0] = opens * np.clip(1.1 * (wide - shut), 0.05, 0.12)
        visemes = face.mean + (shut - at_zero - change @ face.mean) * opens + viseme_amounts() @ on_lips
    loudness = np.zeros((len(LOUDNESS_LAGS) + 1, len(measure)))
    whole_face = face.shaped(points.LIPS + points.BROWS + points.EYES, actions, 0.004)
    expressions = [amounts(EXPRESSION_ACTIONS[name]) @ whole_face for name in EXPRESSIONS]
    others = np.vstack([face.pose, measure])
    turns = np.linalg.solve(others @ face.covariance @ others.T + 1e-10 * np.eye(len(others)), others @ face.covariance)
    usual = np.sqrt(np.einsum("pw,pw->p", face.pose @ face.covariance, face.pose))
    sways = [turns[motion] * min(size, 0.7 * usual[motion]) for motion, size in SWAY_SIZES.items()]
    gestures = np.array([visemes[-1], _blink(face, measure, seen, eyes), *sways, *expressions])
    return Controls(measure, face.likeliest(measure, 1e-3), visemes @ measure.T, loudness, gestures)
