"""Learns a cheaper coding of the weights, from how the person has lately moved."""

from dataclasses import dataclass, replace

import numpy as np

from ...codec.bitstream import weights
from ...codec.model.coding import MAX_SIZE, coding_chunk, read_coding
from ...codec.model.combined import Model
from ...protocol.container import Chunk
from ...protocol.limits import MAX_DIRECTIONS
from ...protocol.stream import VERSION
from ...protocol.wire import Reader
from ..rate.shaping import shaping_of
from ..tracking.tracker import likeliest_weights
from .candidates import PRICES, STEP_PRICE

ANCHOR_GAP = 3  # frames in a usual packet
MEAN_ABSOLUTE = 0.75  # of a weight, in standard deviations
FRAMES_PER_DIRECTION = 4
DIRECTION_COST = 20  # for each weight in it: the variance, in prices, that a direction must have to repay its bits
LEAST_DIRECTION = 0.4  # of the weights' step: a direction that changes less in a packet is not worth sending
# Spread, change and between, in the weights' step. Any weight may come to move, whatever has been seen.
UNSEEN_SIZES = 0.3, 0.04, 0.015
UNSEEN_FRACTION = 0.1  # of each weight's variance, that is taken to be independent of the other weights
BIT_PRICE = 0.3  # in squared steps
LASTING = 0.4  # the part of a coding's gain on the frames that it was learned from, that later frames will see
TRIAL_FRAMES = 240


def _size_codes(variances: np.ndarray, per_octave: int) -> np.ndarray:
    margins = np.array([1.5, 1.0, 1.8]).reshape(-1, *[1] * (variances.ndim - 1))
    return np.rint(per_octave * np.log2(MEAN_ABSOLUTE * np.sqrt(margins * variances) + 1)).astype(np.int64)


def sizes_of(variances: np.ndarray) -> np.ndarray:
    """Of a weight, of its change over a packet, and within one, in half octaves."""
    return _size_codes(variances, 2).clip(0, MAX_SIZE)


def statistics_of(value: np.ndarray, change: np.ndarray, between: np.ndarray) -> np.ndarray:
    """The weight coder's table, from variances: of each weight, of its change over a packet, and within one."""
    memory = (1 - change / (2 * value)).clip(0, 1)
    innovation = np.minimum(change, value * (1 - memory**2))
    # A weight stays away from its mean longer than such a process would.
    memory = np.rint(weights.FULL_MEMORY * (1 - 0.6 * (1 - memory)))
    sizes = _size_codes(np.array([value, innovation, between]), 6).clip(0, weights.MAX_SIZE_CODE)
    return np.vstack([sizes, memory]).astype(np.int64)


@dataclass(frozen=True)
class NewCoding:
    chunk: Chunk
    bits: np.ndarray
    gains: np.ndarray
    is_mode: bool = False

    def code(self, price: float) -> Chunk:
        return self.chunk


def _motions(runs: list[np.ndarray]) -> list[np.ndarray]:
    """Values, their changes over a packet, and what interpolation would miss."""
    changes = [run[ANCHOR_GAP:] - run[:-ANCHOR_GAP] for run in runs]
    return [np.concatenate(rows) for rows in (runs, changes, [run[1:-1] - (run[2:] + run[:-2]) / 2 for run in runs])]


def _cost(model: Model, metric: np.ndarray, rows: np.ndarray, step: int) -> float:
    """Per frame: the error in the person's weights, and the price of their bits."""
    count, table = model.room.weight_count, np.ascontiguousarray(model.table[:, model.room.weight_count :])
    centre = model.from_sent(np.zeros(model.table.shape[1]))[count:]
    transform = (model.from_sent(np.eye(model.table.shape[1]))[count:, count:] - centre).T
    targets = (rows - centre) @ likeliest_weights(transform, table[weights.SPREAD] / 16, metric).T
    shaping = shaping_of(transform.T @ metric @ transform, table, step)
    before, bits, decoded = 0 * table[0], 0, []
    for index, start in enumerate(range(0, len(rows), ANCHOR_GAP)):
        frames = targets[start : start + ANCHOR_GAP]
        coded = weights.encode_weights(table, before, index, frames, step, weights.LONG_PERIOD, VERSION, shaping)
        before, bits = coded.weights[-1], bits + 8 * len(coded.data) * (index > 0)
        decoded.append(coded.weights)
    errors = rows - centre - np.concatenate(decoded) @ transform.T
    return float(np.sum(errors @ metric * errors) + BIT_PRICE * weights.STEPS[step] ** 2 * bits) / len(rows)


def _learned(model: Model, metric: np.ndarray, runs: list[np.ndarray], step: float, price: float) -> Chunk:
    """`metric` and `runs` are in the person's own weights."""
    exponents = np.rint(-np.log2(np.diag(metric) + 1e-3)).clip(-16, 16)
    scales, level = np.exp2(exponents / 2), np.sqrt(price / STEP_PRICE)
    metric, centre = metric * np.outer(scales, scales), np.concatenate(runs).mean(0) / scales
    values, changes, betweens = _motions([run / scales - centre for run in runs])
    root = np.linalg.cholesky(metric + 0.02 * np.eye(len(metric))).T
    moved = np.vstack([changes, 0.3 * values]) @ root.T
    apart = UNSEEN_FRACTION * (np.square(changes).mean(0) + 0.1 * np.square(values).mean(0))
    variances, axes = np.linalg.eigh(moved.T @ moved / len(values) + root * apart @ root.T)
    least = max((LEAST_DIRECTION * step) ** 2, DIRECTION_COST * len(metric) * price)
    count = min(int((variances > least).sum()), len(values) // FRAMES_PER_DIRECTION, MAX_DIRECTIONS)
    directions = np.linalg.solve(root, axes[:, ::-1][:, :count]).T
    steps = np.minimum(2 * level / np.sqrt(variances[::-1][:count]), 0.15)
    directions = np.rint(directions / steps[:, None]) * steps[:, None]
    transform = np.hstack([directions.T, np.eye(len(metric))])
    # A weight that is newer than a frame is at rest there, and keeps its share of the statistics that it came with.
    unseen = np.mean(np.concatenate(runs) == 0, 0)
    assumed = np.square(weights.expand(model.person.statistics)[: weights.MEMORY] / 16 / scales) * unseen
    floor = np.pad(assumed, ((0, 0), (count, 0))) + np.square(step * np.array(UNSEEN_SIZES)[:, None])
    spread = np.r_[np.full(count, 1e4), np.full(len(metric), step)]
    for _ in range(3):
        into = likeliest_weights(transform, spread, metric).T
        motions = values, changes, betweens
        seen = np.array([np.square(rows @ into).mean(0) for rows in motions]) + floor
        seen += UNSEEN_FRACTION * np.array([np.square(rows).mean(0) for rows in motions]) @ np.square(into)
        spread = np.sqrt(seen[0])
    return coding_chunk(exponents, centre, max(level, step / 2), directions, steps, sizes_of(seen))


def coding_candidate(model: Model, metric: np.ndarray, runs: list[np.ndarray], step: int, price: float) -> NewCoding:
    """`metric` is of the person's parameters, and `runs` are of their weights in consecutive frames."""
    metric = model.person.basis.T @ metric @ model.person.basis
    chunk = _learned(model, metric, runs, float(weights.STEPS[step]), price)
    recoded = replace(model, coding=read_coding(Reader(chunk.body, "the avatar"), model.person.weight_count))
    old, new = (_cost(each, metric, np.concatenate(runs)[-TRIAL_FRAMES:], step) for each in (model, recoded))
    return NewCoding(chunk, np.full(len(PRICES), 8.0 * len(chunk.body)), np.full(len(PRICES), LASTING * (old - new)))
