"""How the person's weights are turned into those that are sent. A call learns it from how the person moves."""

from dataclasses import dataclass

import numpy as np

from ...protocol import limits
from ...protocol.container import Chunk, Kind
from ...protocol.wire import Reader, varints
from ..bitstream import arrays, weights

MAX_SIZE = weights.MAX_SIZE_CODE // 3
_MEMORIES = np.array([26, 45, 56, 60, 62, 63, 64])  # by how far a weight's spread is above its change


def statistics_of_sizes(sizes: np.ndarray) -> np.ndarray:
    """The weight coder's table, from rows of spread, change and between in half octaves."""
    sizes = sizes.clip(0, MAX_SIZE)
    return np.vstack([3 * sizes, _MEMORIES[(sizes[0] - sizes[1]).clip(0, len(_MEMORIES) - 1)]])


@dataclass(frozen=True)
class Coding:
    """The person's first weights are `centre + transform @ sent`. Any later ones are sent as they are."""

    centre: np.ndarray
    transform: np.ndarray  # a few learned directions, then one column for each weight alone
    statistics: np.ndarray


def coding_chunk(
    scales: np.ndarray,
    centre: np.ndarray,
    centre_step: float,
    directions: np.ndarray,
    steps: np.ndarray,
    sizes: np.ndarray,
) -> Chunk:
    """`scales` are in half octaves. The centre and each row of `directions` are in the weights that they scale."""
    codes = arrays.scale_codes(np.r_[centre_step, steps])
    levels = np.rint(np.vstack([centre, directions]) / arrays.scales_of(codes)[:, None]).clip(-1 << 20, 1 << 20)
    spread, change, between = sizes
    parts = (
        arrays.write_series(scales),
        arrays.write_integers(levels[:1]),
        arrays.write_integers(levels[1:]),
        arrays.write_series(codes),
        arrays.write_series(change),
        arrays.write_series(np.array([spread - change, between - change])),
    )
    return Chunk(Kind.CODING, varints(len(scales)) + b"".join(parts))


def read_coding(reader: Reader, weight_count: int) -> Coding:
    count = reader.number("the weights that a coding covers", weight_count, 1)
    scales = np.exp2(arrays.read_series(reader, 1, count)[0].clip(-40, 40) / 2)
    levels = np.vstack([arrays.read_integers(reader, 1, count), arrays.read_integers(reader, columns=count)])
    reader.require(len(levels) - 1 <= limits.MAX_DIRECTIONS, "too many directions")
    rows = levels * scales * arrays.scales_of(arrays.read_series(reader, 1, len(levels))).T
    change = arrays.read_series(reader, 1, len(rows) - 1 + count)[0]
    spread, between = change + arrays.read_series(reader, 2, len(change))
    transform = np.hstack([rows[1:].T, np.diag(scales)]).astype(np.float32)
    return Coding(rows[0].astype(np.float32), transform, statistics_of_sizes(np.array([spread, change, between])))
