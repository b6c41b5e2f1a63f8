"""Noise shaping for the weights. Their modes overlap, so each can make up for the rounding of the others."""

import numpy as np

from ...codec.bitstream import weights
from ...codec.model.combined import Model

PRIOR = 0.1  # what the bits of a usual change in a weight are worth, in squared steps
UNSEEN = 2e-4  # the cost of a squared error in a weight that the picture does not show
SHAPED_STEPS = 29, 41  # each is worked out beforehand, since that would delay a packet


def shaping_of(metric: np.ndarray, table: np.ndarray, step: int) -> weights.Shaping:
    """`metric` gives the squared error that errors in the weights make. It serves for an octave around `step`.

    This is Babai's rounding, in which later weights are free only as far as their statistics allow.
    """
    metric, parts = metric + UNSEEN * np.eye(len(metric)), []
    for row in (weights.CHANGE, weights.BETWEEN):
        prior = PRIOR * np.square(16 * weights.STEPS[step] / table[row])
        covariance = np.linalg.inv(metric + np.diag(prior))
        root = np.linalg.cholesky(covariance)
        curvature = np.diag(root) ** -2
        cost = np.maximum(curvature - prior, UNSEEN)
        parts.append(
            (np.eye(len(prior)) - prior[:, None] * covariance, (root / np.diag(root)).T, curvature / cost, cost)
        )
    return weights.Shaping(*(np.array(each, np.float32, order="C") for each in zip(*parts)))


class WeightCoder:
    def __init__(self, model: Model, metric: np.ndarray | None) -> None:
        """`metric` is of the person's parameters. Without it, each weight is rounded alone."""
        self.table, self._shapings = model.table, [weights.NO_SHAPING] * 2
        if metric is not None:
            basis, whole = model.sent_person.basis.astype(np.float64), np.eye(self.table.shape[1])
            whole[model.room.weight_count :, model.room.weight_count :] = basis.T @ metric @ basis
            self._shapings = [shaping_of(whole, self.table, step) for step in SHAPED_STEPS]

    def code(
        self, before: np.ndarray | None, index: int, targets: np.ndarray, step: int, period: int, version: int
    ) -> weights.Coded:
        """With no anchor `before`, the packet stands alone."""
        before, period = (0 * self.table[0], 1) if before is None else (before, period)
        before = np.pad(before, (0, self.table.shape[1] - len(before)))  # the model may have gained weights
        shaping = self._shapings[2 * step > sum(SHAPED_STEPS)]
        return weights.encode_weights(self.table, before, index, targets, step, period, version, shaping)
