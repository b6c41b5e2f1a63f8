"""Prediction and entropy coding of one packet's weights. All integer, so no two CPUs drift apart.

The last frame of a packet is its anchor, predicted from the anchor before; the frames between are
predicted from both. Each packet codes a fraction of the anchor's weights afresh, which heals any loss.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from . import entropy
from .entropy import EVEN, ONE, UNIT

STEP_BITS = 6
STEP_COUNT = 1 << STEP_BITS
_SIXTHS = (64, 72, 81, 91, 102, 114)  # 64 * 2 ** (n / 6)
STEPS = np.array([(_SIXTHS[n % 6] << n // 6) >> 4 for n in range(STEP_COUNT)], np.int64)
LONG_PERIOD = 64  # packets between refreshes of a weight, on a link that loses none. The others are 1, 2 and 4.
MAX_WEIGHT = 1 << 22
FULL_MEMORY = 64
# Rows of a table of statistics. Sizes are stored as n, meaning STEPS-like 2 ** (n / 6).
SPREAD, CHANGE, BETWEEN, MEMORY = range(4)
MAX_SIZE_CODE = 120
_BLEND, _FROM_BEFORE, _FROM_ANCHOR = range(3)
_BETWEEN_STEP_SIXTEENTHS = 20
# The price of a bit, in squared steps.
_BIT_PRICE = 0.16
# An error in a weight that seldom changes stays for many packets, so its bits are cheaper: by this much at most.
_LASTING_DISCOUNT = 0.3


class Coded(NamedTuple):
    data: bytes
    weights: np.ndarray  # frame x weight, as the decoder will have them


class Shaping(NamedTuple):
    """Lets an encoder make up, with each weight, for what those before it have left. Decoders know nothing of it.

    Each array is for an anchor, and then for a frame between anchors.
    """

    reach: np.ndarray  # weight x weight: from what a prediction lacks, to the likeliest change that draws it
    feedback: np.ndarray  # weight x weight: how a weight's departure from that moves each later one's target
    gain: np.ndarray  # from a weight's likeliest change to the one that would draw best
    cost: np.ndarray  # of a squared error in each weight, after later ones have made up for it


NO_SHAPING = Shaping(*np.zeros((2, 2, 0, 0), np.float32), *np.zeros((2, 2, 0), np.float32))


def expand(statistics: np.ndarray) -> np.ndarray:
    """A stored table of statistics with its sizes made linear, in sixteenths."""
    table = statistics.astype(np.int64)
    codes = table[:MEMORY].clip(0, MAX_SIZE_CODE)
    table[:MEMORY] = (np.array(_SIXTHS)[codes % 6] << codes // 6) >> 2
    table[MEMORY] = table[MEMORY].clip(0, FULL_MEMORY)
    return np.ascontiguousarray(table)


@kernel
def _quantise(error: float, expected: int, price: float) -> int:
    """The level of least distortion plus priced bits, for an error in steps."""
    size = abs(error)
    if size < 0.5:
        return 0
    nonzero, shift, onward = entropy.odds(min(expected, 1 << 22))
    each_further = -np.log2(onward / ONE) / (1 << shift)
    level = max(1, int(size + 0.5 - price * each_further / 2))
    bits = np.log2((ONE - nonzero) / nonzero / (1 - onward / ONE)) + 1 + shift + (level - 1) * each_further
    if (size - level) ** 2 + price * bits >= size * size:
        return 0
    return level if error > 0 else -level


@kernel
def _add_row(total: np.ndarray, row: np.ndarray, amount: float, first: int) -> None:
    total, row, times = total[first:], row[first:], np.float32(amount)
    for k in range(len(total)):
        total[k] += times * row[k]


@kernel
def _code_frame(
    coder: np.ndarray,
    data: np.ndarray,
    target: np.ndarray,
    frame: np.ndarray,
    sizes: np.ndarray,
    fresh: np.ndarray,
    step: int,
    surprise: np.ndarray,
    discount: float,
    shaping: Shaping,
    kind: int,
    guess: np.ndarray,
) -> None:
    """Add the coded differences to the prediction in `frame`.

    A level's likely size is the avatar's statistic, corrected by how the last few weights of this
    frame, and the same weight in the packet's other frames, compared with theirs.
    """
    seen = promised = 2 * UNIT
    shaped = shaping.cost.shape[1]
    change, moved = np.zeros(shaped, np.float32), np.zeros(shaped, np.float32)
    for k in range(shaped):
        _add_row(change, shaping.reach[kind, k], target[k] - guess[k], 0)
    for k in range(len(frame)):
        usual = min(sizes[k] * (UNIT // 16) // step, 1 << 20)
        usual = usual * usual // (usual + UNIT // 2) + 2
        local = usual if fresh[k] else usual * (seen + UNIT // 2) // (promised + UNIT // 2)
        expected = local * (surprise[0, k] + UNIT) // (surprise[1, k] + UNIT) + 1
        price = _BIT_PRICE * min(max(sizes[k] / (8 * step), discount), 1.0)
        level, start = 0, guess[k]
        if shaped:
            wanted = start + (change[k] + moved[k]) * shaping.gain[kind, k]
            level = _quantise((wanted - frame[k]) / step, expected, price / shaping.cost[kind, k])
        elif len(target):
            level = _quantise((target[k] - frame[k]) / step, expected, price)
        level = entropy.integer(coder, data, expected, level)
        frame[k] = min(max(frame[k] + level * step, -MAX_WEIGHT), MAX_WEIGHT)
        if shaped:
            _add_row(moved, shaping.feedback[kind, k], frame[k] - start - change[k] - moved[k], k + 1)
        if not fresh[k]:
            size = min(abs(level) * UNIT, 1 << 20)
            damping = 1 + usual // (2 * UNIT)  # so that a few large weights do not outvote the rest
            seen += min(size // damping, 16 * UNIT) - (seen >> 5)
            promised += usual // damping - (promised >> 5)
            surprise[0, k] += min(size // damping, 16 * UNIT)
            surprise[1, k] += min(local // damping, 16 * UNIT)


@kernel
def _best_source(target: np.ndarray, choices: np.ndarray) -> int:
    best, least = 0, 0.0
    for source in range(len(choices)):
        cost = 0.0
        for k in range(len(target)):
            cost += abs(choices[source, k] - target[k])
        cost *= 0.9 if source == _BLEND else 1.0
        if source == 0 or cost < least:
            best, least = source, cost
    return best


@kernel
def _code_packet(
    coder: np.ndarray,
    data: np.ndarray,
    table: np.ndarray,
    before: np.ndarray,
    index: int,
    settings: tuple,
    targets: np.ndarray,
    out: np.ndarray,
    shaping: Shaping,
) -> int:
    """Write `targets`, or read when it has no columns. Returns the refresh period."""
    step = STEPS[entropy.bits(coder, data, STEP_BITS, settings[0])]
    period = 4
    if settings[2] >= 3 and entropy.bit(coder, data, 3 * EVEN // 2, settings[1] == LONG_PERIOD):
        period = LONG_PERIOD
    elif entropy.bit(coder, data, EVEN // 2, settings[1] != 4):
        period = 1 + entropy.bit(coder, data, EVEN, settings[1] == 2)
    count, total = out.shape
    surprise = np.zeros((2, total), np.int64)
    anchor, fresh, sizes, from_nothing = out[count - 1], np.empty(total, np.bool_), np.empty(total, np.int64), True
    guess = np.empty(total, np.int64)
    for k in range(total):
        fresh[k], from_nothing = (k + index) % period == 0, from_nothing and before[k] == 0
        guess[k] = (before[k] * table[MEMORY, k] + FULL_MEMORY // 2) >> 6
        anchor[k] = 0 if fresh[k] else guess[k]
        sizes[k] = table[SPREAD if fresh[k] else CHANGE, k]
    _code_frame(
        coder, data, targets[count - 1], anchor, sizes, fresh, step, surprise, _LASTING_DISCOUNT, shaping, 0, guess
    )
    fresh[:] = False
    choices = np.empty((3, total), np.int64)
    for f in range(count - 1):
        last, steps_left = before if f == 0 else out[f - 1], count - f
        for k in range(total):
            choices[_BLEND, k] = last[k] + (2 * (anchor[k] - last[k]) + steps_left) // (2 * steps_left)
            choices[_FROM_BEFORE, k], choices[_FROM_ANCHOR, k] = last[k], anchor[k]
        source = _best_source(targets[f], choices) if targets.shape[1] else 0
        if period == 1 and f == 0 and from_nothing:
            source = _FROM_ANCHOR
        if entropy.bit(coder, data, ONE // 16, source != _BLEND):
            source = _FROM_BEFORE + entropy.bit(coder, data, EVEN, source == _FROM_ANCHOR)
        else:
            source = _BLEND
        for k in range(total):
            out[f, k] = choices[source, k]
        between_step = step * _BETWEEN_STEP_SIXTEENTHS >> 4
        frame = out[f]
        _code_frame(
            coder, data, targets[f], frame, table[BETWEEN], fresh, between_step, surprise, 1.0, shaping, 1, frame
        )
    return period


def encode_weights(
    table: np.ndarray,
    before: np.ndarray,
    index: int,
    targets: np.ndarray,
    step: int,
    period: int,
    version: int,
    shaping: Shaping = NO_SHAPING,
) -> Coded:
    """Code `targets` (frame x weight) for packet `index`, after the anchor `before`. `version` is the stream's."""
    assert table.shape[1] == len(before) == targets.shape[1]
    coder, data = entropy.writer(), np.zeros(8 * targets.size + 16, np.uint8)
    out = np.zeros(targets.shape, np.int64)
    _code_packet(coder, data, table, before, index, (step, period, version), targets.astype(np.float64), out, shaping)
    return Coded(data[: entropy.finish(coder, data)].tobytes(), out)


def decode_weights(
    table: np.ndarray, before: np.ndarray, index: int, payload: bytes, frames: int, version: int
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of each frame, and which of the anchor's owe nothing to `before`."""
    assert table.shape[1] == len(before)
    data, out = np.frombuffer(payload, np.uint8).copy(), np.zeros((frames, len(before)), np.int64)
    period = _code_packet(
        entropy.reader(data), data, table, before, index, (0, 0, version), np.zeros((frames, 0)), out, NO_SHAPING
    )
    return out, (np.arange(len(before)) + index) % period == 0
