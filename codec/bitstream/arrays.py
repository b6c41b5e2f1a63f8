"""Integer and real matrices in an avatar, packed by the range coder."""

import numpy as np

from ...protocol.limits import MAX_ARRAY_VALUES
from ...protocol.wire import Reader, sized, varints
from ..compiled import kernel
from . import entropy

SCALE_BIAS = 256  # a scale is stored as n, meaning 2 ** ((n - SCALE_BIAS) / 8)


@kernel
def _code(coder: np.ndarray, data: np.ndarray, values: np.ndarray) -> None:
    """A value's likely size is learned from those to its left and those above it."""
    columns = np.full(values.shape[1], entropy.UNIT, np.int64)
    recent = entropy.UNIT
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            expected = (recent + columns[x]) >> 1 if y else recent
            values[y, x] = entropy.integer(coder, data, expected, values[y, x])
            size = abs(values[y, x]) * entropy.UNIT
            recent += (size - recent) >> 3
            columns[x] = columns[x] + ((size - columns[x]) >> 2) if y else (size + recent) >> 1


def write_integers(values: np.ndarray) -> bytes:
    coder, data = entropy.writer(), np.zeros(8 * values.size + 8, np.uint8)
    _code(coder, data, np.array(values, np.int64, order="C"))
    return varints(*values.shape) + sized(data[: entropy.finish(coder, data)].tobytes())


def read_integers(reader: Reader, rows: int | None = None, columns: int | None = None) -> np.ndarray:
    """A matrix, which must have the given number of rows or columns."""
    shape = reader.number("rows", MAX_ARRAY_VALUES), reader.number("columns", MAX_ARRAY_VALUES)
    reader.require(shape[0] * shape[1] <= MAX_ARRAY_VALUES, "a matrix is too large")
    reader.require(rows in (None, shape[0]) and columns in (None, shape[1]), "a matrix has the wrong shape")
    data, values = np.frombuffer(reader.sized(), np.uint8).copy(), np.zeros(shape, np.int64)
    _code(entropy.reader(data), data, values)
    return values


def scale_codes(scales: np.ndarray) -> np.ndarray:
    return np.rint(8 * np.log2(np.maximum(scales, 1e-9)) + SCALE_BIAS).clip(0, 400).astype(np.int64)


def scales_of(codes: np.ndarray) -> np.ndarray:
    return np.exp2((codes.clip(0, 400) - SCALE_BIAS) / 8)


def write_series(values: np.ndarray) -> bytes:
    """Rows whose neighbours are alike, as differences."""
    return write_integers(np.diff(np.atleast_2d(values), prepend=0))


def read_series(reader: Reader, rows: int | None, columns: int | None = None) -> np.ndarray:
    return read_integers(reader, rows, columns).cumsum(1)


def write_reals(values: np.ndarray, row_steps: np.ndarray, column_steps: np.ndarray | None = None) -> bytes:
    """Each value is rounded to a multiple of its row's step times its column's."""
    rows = scale_codes(row_steps)
    columns = scale_codes(np.ones(values.shape[1]) if column_steps is None else column_steps)
    rounded = np.rint(values / np.outer(scales_of(rows), scales_of(columns))).clip(-1 << 24, 1 << 24)
    return write_integers(rounded) + write_series(rows) + write_series(columns)


def read_reals(reader: Reader, rows: int | None = None, columns: int | None = None) -> np.ndarray:
    values = read_integers(reader, rows, columns)
    row_steps, column_steps = (scales_of(read_series(reader, 1, count)[0]) for count in values.shape)
    return (values * np.outer(row_steps, column_steps)).astype(np.float32)
