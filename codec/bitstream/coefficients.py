"""Codes a change to a picture's wavelet coefficients. All integer, so both ends hold exactly the same ones.

Each binary decision's log odds are the sum of a few learned terms, one for each of its contexts.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from . import entropy
from .entropy import ONE, UNIT
from .wavelet import COLUMNS, ORIENTATION, PLANE, ROWS, SCALE, START, Layout

MAX_COEFFICIENT = (1 << 15) - 1
MAX_STEP_CODE = 47
BLOCK = 8  # a flag passes over a block of so many coefficients a side
UNARY_LEVELS = 6
FLAG_BITS, LONE_BITS = 3, 9  # about what a block's flag costs, and a coefficient with none near it
_NONZERO, _OVER_ONE, _LARGER, _SIGN, _BLOCK = range(5)
_CONTEXTS, _CLASSES = 5, 9
_REACH = 266  # of log odds, in 32nds
_CHANCES = np.rint(ONE / (1 + np.exp(-np.arange(-_REACH, _REACH + 1) / 32))).astype(np.int64)
_BITS = -np.log2(np.arange(ONE + 1).clip(1) / ONE)
_CLASS_OF = np.array([0, 1, 2, 3, 3, 4, 4, 5, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 6, 7], np.int64)
# For each kind of decision: its log odds in 16ths when all its contexts are 0, and what each class of each one adds.
_FIRST_ODDS = np.array(
    [[-60, 10, 4, 4, 2, 0], [-44, 6, 2, 2, 0, 0], [-34, 5, 1, 1, 0, 0], [0, 0, 0, 0, 0, 0], [-58, 24, 16, 16, 8, 0]]
)


class Change(NamedTuple):
    data: bytes
    coefficients: np.ndarray  # as the decoder will have them


def steps_of(layout: Layout, code: int) -> np.ndarray:
    """Each band's. They double every four codes."""
    return np.full(len(layout.bands), max(1, (16, 19, 23, 27)[code % 4] << code // 4 >> 4), np.int64)


def _first_terms() -> np.ndarray:
    terms = _FIRST_ODDS[:, 1:, None] * np.arange(_CLASSES)
    terms[:, 0] += _FIRST_ODDS[:, :1]
    return (256 * terms).astype(np.int64)


@kernel
def _chance(terms: np.ndarray, kind: int, classes: np.ndarray) -> int:
    total = 0
    for context in range(_CONTEXTS):
        total += terms[kind, context, classes[context]]
    return _CHANCES[min(max(total >> 7, -_REACH), _REACH) + _REACH]


@kernel
def _decide(coder: np.ndarray, data: np.ndarray, terms: np.ndarray, kind: int, classes: np.ndarray, bit: bool) -> bool:
    chance = _chance(terms, kind, classes)
    bit = entropy.bit(coder, data, chance, bit)
    for context in range(_CONTEXTS):
        terms[kind, context, classes[context]] += ((ONE if bit else 0) - chance + 32) >> 6
    return bit


@kernel
def _at(values: np.ndarray, band: tuple, y: int, x: int) -> int:
    start, rows, columns = band
    return values[start + y * columns + x] if 0 <= y < rows and 0 <= x < columns else 0


@kernel
def _class_of(total: int) -> int:
    return _CLASS_OF[min(total, len(_CLASS_OF) - 1)]


@kernel
def _best_level(terms: np.ndarray, classes: np.ndarray, size: float, worth: float) -> tuple:
    """For a target of `size` steps, where a squared step is `worth` bits: the level, and the bits that it gains."""
    chance = _chance(terms, _NONZERO, classes)
    best, gain = 0, -_BITS[ONE - chance]
    for level in range(max(1, int(size)), int(size + 0.5) + 1):
        over_one, larger = _chance(terms, _OVER_ONE, classes), _chance(terms, _LARGER, classes)
        bits = _BITS[chance] + 1 + _BITS[ONE - over_one]
        if level > 1:
            bits = _BITS[chance] + 1 + _BITS[over_one] + min(level - 2, UNARY_LEVELS) * _BITS[larger]
            bits += _BITS[ONE - larger]
        if worth * (size * size - (size - level) ** 2) - bits > gain:
            best, gain = level, worth * (size * size - (size - level) ** 2) - bits
    return best, gain


@kernel
def _code_size(
    coder: np.ndarray, data: np.ndarray, terms: np.ndarray, classes: np.ndarray, near: int, size: int
) -> int:
    coded = 0
    while coded < UNARY_LEVELS and _decide(coder, data, terms, min(coded, _LARGER), classes, size > coded):
        coded += 1
    if coded == UNARY_LEVELS:
        coded += abs(entropy.integer(coder, data, UNIT * (2 + near // 6), size - coded))
    return min(coded, 2 * MAX_COEFFICIENT)


@kernel
def _code_band(
    coder: np.ndarray, data: np.ndarray, terms: np.ndarray, bands: tuple, arrays: tuple, wanted: tuple, about: tuple
) -> None:
    """`wanted` is each coefficient's target and worth, which a reader leaves empty, and each block's gain."""
    (band, parent, sibling), (levels, known), (target, worth, gains), (step, kind, orientation) = (
        bands, arrays, wanted, about,
    )  # fmt: skip
    start, rows, columns = band
    flags, classes = np.zeros(((rows + 7) // BLOCK, (columns + 7) // BLOCK), np.bool_), np.zeros(_CONTEXTS, np.int64)
    for top in range(0, rows, BLOCK):
        for left in range(0, columns, BLOCK):
            above = beside = held = 0
            for y in range(top, min(top + BLOCK, rows)):
                for x in range(left, min(left + BLOCK, columns)):
                    above += _at(levels, parent, y >> 1, x >> 1) != 0
                    beside += _at(levels, sibling, y, x) != 0
                    held += known[start + y * columns + x] != 0
            down, across = top // BLOCK, left // BLOCK
            classes[0] = (across > 0 and flags[down, across - 1]) + (down > 0 and flags[down - 1, across])
            classes[1] = (above > 0) + (above > 4) + (above > 16) if parent[1] else 4
            classes[2], classes[3], classes[4] = (beside > 0) + (beside > 3), (held > 0) + (held > 3), kind
            wish = len(target) > 0 and gains[start + top * columns + left] > FLAG_BITS
            flags[down, across] = _decide(coder, data, terms, _BLOCK, classes, wish)
            if len(target):
                gains[start + top * columns + left] = 0
    signs = np.zeros(_CONTEXTS, np.int64)
    for y in range(rows):
        for x in range(columns):
            if not flags[y // BLOCK, x // BLOCK]:
                continue
            at, west, north = start + y * columns + x, _at(levels, band, y, x - 1), _at(levels, band, y - 1, x)
            near = 2 * (abs(west) + abs(north)) + abs(_at(levels, band, y - 1, x - 1))
            near += abs(_at(levels, band, y - 1, x + 1)) + abs(_at(levels, band, y, x - 2))
            near += abs(_at(levels, band, y - 2, x))
            above = 2 * abs(_at(levels, parent, y >> 1, x >> 1))
            above += abs(_at(levels, parent, y >> 1, (x >> 1) + 2 * (x & 1) - 1))
            above += abs(_at(levels, parent, (y >> 1) + 2 * (y & 1) - 1, x >> 1))
            beside = 2 * abs(_at(levels, sibling, y, x))
            beside += abs(_at(levels, sibling, y, x + 1)) + abs(_at(levels, sibling, y + 1, x))
            held = (_at(known, band, y, x - 1) != 0) + (_at(known, band, y, x + 1) != 0)
            held += (_at(known, band, y - 1, x) != 0) + (_at(known, band, y + 1, x) != 0)
            classes[0], classes[1], classes[2] = _class_of(near), _class_of(above), _class_of(beside)
            classes[3], classes[4] = held, 2 * kind + (known[at] != 0)
            size = 0
            if len(target):
                size, gain = _best_level(terms, classes, abs(target[at]) / step, worth[at] * step * step)
                gains[start + (y - y % BLOCK) * columns + x - x % BLOCK] += gain
            size = _code_size(coder, data, terms, classes, near, size)
            if size:
                turn = min(orientation, 2) * 3 + 1
                signs[0], signs[1], signs[2] = turn + np.sign(west), turn + np.sign(north), 1 + np.sign(known[at])
                signs[3], signs[4] = 1 + np.sign(_at(levels, sibling, y, x)), kind
                negative = _decide(coder, data, terms, _SIGN, signs, len(target) > 0 and target[at] < 0)
                levels[at] = -size if negative else size


def _code(
    coder: np.ndarray, data: np.ndarray, layout: Layout, known: np.ndarray, code: int, wanted: tuple
) -> np.ndarray:
    terms, levels, steps = _first_terms(), np.zeros(layout.count, np.int32), steps_of(layout, code)
    places = [(int(band[START]), int(band[ROWS]), int(band[COLUMNS])) for band in layout.bands]
    chroma_bands, nothing = np.count_nonzero(layout.bands[:, PLANE] == 1), (0, 0, 0)
    for number, (band, gains) in enumerate(zip(layout.bands, layout.views(wanted[2]))):
        if not entropy.bit(coder, data, entropy.EVEN, bool((gains[::BLOCK, ::BLOCK] > FLAG_BITS).any())):
            continue
        has_parent = band[ORIENTATION] and number > 3 and layout.bands[number - 3, ORIENTATION] == band[ORIENTATION]
        back = chroma_bands if band[PLANE] == 2 else int(band[ORIENTATION] > 1)
        related = (
            places[number],
            places[number - 3] if has_parent else nothing,
            places[number - back] if back else nothing,
        )
        kind = 0 if not band[ORIENTATION] else 1 if band[PLANE] else 2 if band[SCALE] else 3
        _code_band(
            coder, data, terms, related, (levels, known), wanted, (int(steps[number]), kind, int(band[ORIENTATION]))
        )
    return (known + levels * layout.by_band(steps)).clip(-MAX_COEFFICIENT, MAX_COEFFICIENT).astype(np.int16)


def write_change(layout: Layout, known: np.ndarray, target: np.ndarray, worth: np.ndarray, code: int) -> Change:
    """Moves the int16 `known` by about `target`. `worth` is the bits that each one's squared error is worth."""
    target, worth = (np.ascontiguousarray(each, np.float32) for each in (target, worth))
    gains = np.where(worth * target * target > 0.7 * LONE_BITS, np.float32(np.inf), np.float32(0))
    for view in layout.views(gains):
        for axis in (view, view.T):
            axis[::BLOCK] = np.maximum.reduceat(axis, np.arange(0, len(axis), BLOCK))
    # The first pass finds which blocks repay their flags.
    for _ in range(2):
        coder, data = entropy.writer(), np.zeros(4 * layout.count + 64, np.uint8)
        coefficients = _code(coder, data, layout, known, code, (target, worth, gains))
    return Change(data[: entropy.finish(coder, data)].tobytes(), coefficients)


def write_exactly(layout: Layout, known: np.ndarray, coefficients: np.ndarray) -> bytes:
    """As a change at step code 0."""
    return write_change(layout, known, coefficients.astype(np.int32) - known, np.full(layout.count, 1e6), 0).data


def read_change(layout: Layout, known: np.ndarray, payload: bytes, code: int) -> np.ndarray:
    data, empty = np.frombuffer(payload, np.uint8).copy(), np.zeros(0, np.float32)
    return _code(entropy.reader(data), data, layout, known, code, (empty, empty, np.zeros(layout.count, np.float32)))
