"""The third PCA, which joins shape and texture parameters into the weights that are sent."""

from dataclasses import dataclass

import numpy as np

from ....codec.bitstream import weights

ANCHOR_GAP = 3  # frames in a usual packet
# Enrolment shows only some of what a person does, so this fraction of each parameter's variance is
# taken to be independent of the rest.
UNSEEN_FRACTION = 0.15
UNSEEN_COST = 300.0  # of one deviation of a parameter that the mean picture happens to hide
MEAN_ABSOLUTE = 0.75  # of a weight, in standard deviations


@dataclass(frozen=True)
class Combined:
    basis: np.ndarray  # parameter x weight; a unit of weight is a unit of root summed squared error
    statistics: np.ndarray
    spread: np.ndarray


def _covariance(rows: list[np.ndarray], assumed: np.ndarray) -> np.ndarray:
    """Seen in `rows`, and leaning on the `assumed` variances the more, the fewer they are."""
    data = np.concatenate([np.zeros((0, len(assumed))), *rows])
    seen = data.T @ data / max(len(data), 1)
    lean = 30 / (30 + len(data))
    return (1 - lean) * seen + np.diag(UNSEEN_FRACTION * np.diag(seen) + (lean + 0.03) * assumed)


def _size_codes(variances: np.ndarray) -> np.ndarray:
    return np.rint(6 * np.log2(MEAN_ABSOLUTE * np.sqrt(variances) + 1)).clip(0, weights.MAX_SIZE_CODE)


def combine(
    tracks: list[np.ndarray],
    spread: np.ndarray,
    metric: np.ndarray,
    count: int,
    poses: np.ndarray | None = None,
) -> Combined:
    """From runs of consecutive parameters. `poses` (pose x parameter) measures the head's rigid motion.

    `metric` takes the place of the paper's scalar between shape and texture units. The PCA is of
    change over time more than of spread, because change is what costs bits.
    """
    gap = ANCHOR_GAP
    values = _covariance(tracks, spread**2)
    changes = _covariance([t[gap:] - t[:-gap] for t in tracks], 0.1 * spread**2)
    betweens = _covariance([t[1:-1] - (t[2:] + t[:-2]) / 2 for t in tracks], 0.01 * spread**2)
    root = np.linalg.cholesky(metric + np.diag(1e-3 * np.diag(metric) + UNSEEN_COST / spread**2)).T
    mixed = root @ (changes + 0.1 * values) @ root.T
    leading: np.ndarray = np.zeros((len(root), 0))
    if poses is not None:  # each pose weight carries along whatever usually moves with it
        leading = np.linalg.qr(mixed @ np.linalg.solve(root.T, poses.T))[0]
        leading = leading @ np.linalg.eigh(leading.T @ mixed @ leading)[1][:, ::-1]
    others = np.eye(len(root)) - leading @ leading.T
    trailing = np.linalg.eigh(others @ mixed @ others)[1][:, ::-1]
    axes = np.hstack([leading, trailing])[:, : min(count, len(root))]
    into = axes.T @ root
    value, change, between = (np.einsum("ij,ij->i", into @ c, into) for c in (values, changes, betweens))
    return Combined(np.linalg.solve(root, axes), statistics_of(value, change, between), np.sqrt(value))


def statistics_of(value: np.ndarray, change: np.ndarray, between: np.ndarray) -> np.ndarray:
    """The weight coder's table, from variances: of each weight, of its change over a packet, and within one."""
    memory = (1 - change / (2 * value)).clip(0, 1)
    innovation = np.minimum(change, value * (1 - memory**2))
    # Enrolment is short, so a weight stays away from its mean longer than it seemed to.
    memory = np.rint(weights.FULL_MEMORY * (1 - 0.6 * (1 - memory)))
    sizes = _size_codes(np.array([value * 1.5, innovation, between * 1.8]))
    return np.vstack([sizes, memory]).astype(np.int64)
