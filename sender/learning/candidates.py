"""What could be sent to improve an avatar, and which of it repays its bytes.

A price is the squared error that a bit must save in every frame, by importance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from ...codec.bitstream import coefficients
from ...codec.bitstream.wavelet import PLANE, SCALE, Layout
from ...codec.model.refinable import Refinable
from ...protocol.container import Chunk
from ...protocol.wire import varints

PRICES = 2 ** np.arange(-5, 14, 0.25)
STEP_PRICE = 0.09  # of a bit, in squared steps
CHUNK_BITS = 80  # of a refinement's header and flags
MODE_BITS = 600  # what a new mode's weight will cost, as if it were paid at once
# The price is the one at which all candidates would take this many increments. The best are sent now.
HORIZON = 2.5
THRESHOLD_BITS = 7.5  # that a coefficient must be worth to be sent
MAX_CHANGE = float(np.finfo(np.float16).max)
NOISE_SHRINK = 1.0
CHROMA_IMPORTANCE = 5.0  # a sample stands for four pixels
# Fine detail matters more than its energy says. Importance is 1 at this many samples across the face.
DETAIL_SAMPLES, DETAIL_EXPONENT, FINEST_SEEN = 64, 0.5, 160


class Candidate(Protocol):
    @property
    def bits(self) -> np.ndarray:
        """At each of PRICES."""

    @property
    def gains(self) -> np.ndarray: ...

    @property
    def is_mode(self) -> bool: ...

    def code(self, price: float) -> Chunk | None: ...


def band_importance(layout: Layout, face_width: float) -> np.ndarray:
    """For each coefficient. `face_width` is in the layout's own pixels."""
    samples = face_width / 2.0 ** layout.bands[:, SCALE]
    seen = np.minimum(samples, FINEST_SEEN**2 / samples).clip(DETAIL_SAMPLES / 8)
    by_band = np.where(layout.bands[:, PLANE], CHROMA_IMPORTANCE, (seen / DETAIL_SAMPLES) ** DETAIL_EXPONENT)
    return layout.by_band(by_band.astype(np.float32))


def without_noise(layout: Layout, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`noise` is what chance alone gives. Coefficients that stand little above it would not come again."""
    power = np.concatenate([cv2.blur(band, (3, 3)).ravel() for band in layout.views(np.square(noise))])
    return signal * (1 - NOISE_SHRINK * power / (np.square(signal) + 1e-6)).clip(0)


def rate_and_gain(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of coefficients with these energies, at each of PRICES. It is far quicker than coding them."""
    least = THRESHOLD_BITS * PRICES[0]
    counts = np.bincount((4 * np.log2(energies[energies > least] / least)).astype(np.intp), minlength=1)
    usual = least * 2 ** ((np.arange(len(counts)) + 0.5) / 4)
    excess = usual / (THRESHOLD_BITS * PRICES[:, None])
    coded = (excess > 1) * counts
    return (coded * (6.0 + 0.6 * np.log2(excess))).sum(1), (coded * (usual - PRICES[:, None] / STEP_PRICE / 12)).sum(1)


@dataclass(frozen=True)
class Refinement:
    """A change to a picture or a mode, or the whole of a new mode."""

    picture: Refinable
    # A round weighs hundreds at once, so each holds only its changed coefficients, and shares its importance.
    changed: np.ndarray  # a bit for each coefficient
    values: np.ndarray  # float16. A later refinement mends what that rounds off a very large change.
    importance: np.ndarray
    emphasis: float  # multiplies the importance
    chunk_of: Callable[[bytes, np.ndarray], Chunk]  # from the coded change, and the coefficients that it makes
    is_mode: bool
    bits: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(
        cls,
        picture: Refinable,
        change: np.ndarray,
        importance: np.ndarray,
        chunk_of: Callable[[bytes, np.ndarray], Chunk],
        emphasis: float = 1.0,
        is_mode: bool = False,
    ) -> "Refinement":
        values = change[places := np.flatnonzero(changed := change != 0)]
        bits, gains = rate_and_gain(emphasis * importance[places] * np.square(values))
        gains -= is_mode * MODE_BITS * PRICES
        held = np.packbits(changed), values.clip(-MAX_CHANGE, MAX_CHANGE).astype(np.float16)
        return cls(picture, *held, importance, emphasis, chunk_of, is_mode, bits + CHUNK_BITS, gains)

    def code(self, price: float) -> Chunk | None:
        worth, known = self.emphasis * self.importance / np.float32(price), self.picture.coefficients
        change = np.zeros(len(known), np.float32)
        change[np.unpackbits(self.changed, count=len(known)).view(bool)] = self.values
        if not (sent := worth * np.square(change) > THRESHOLD_BITS).any():
            return None
        step = (STEP_PRICE * np.percentile(worth[sent], 70)) ** -0.5
        code = int(np.clip(round(4 * np.log2(step)), 0, coefficients.MAX_STEP_CODE))
        coded = coefficients.write_change(self.picture.layout, known, change, worth, code)
        return (
            self.chunk_of(varints(code) + coded.data, coded.coefficients)
            if (coded.coefficients != known).any()
            else None
        )


def choose(
    candidates: list[Candidate], budget_bytes: float, max_modes: int, horizon: float = HORIZON
) -> tuple[list[Chunk], float]:
    """An increment of about that size, and the price that it was chosen at."""
    bits, gains = np.array([each.bits for each in candidates]), np.array([each.gains for each in candidates])
    worthwhile, left = gains > PRICES * bits, 8 * budget_bytes
    place = min(int(((bits * worthwhile).sum(0) > horizon * left).sum()), len(PRICES) - 1)
    place = min(place, max(np.flatnonzero(worthwhile.any(0)), default=0))
    chunks = list[Chunk]()
    for best in np.argsort(-gains[:, place] / bits[:, place]):
        # One that is too large for an increment is sent coarsely first.
        fitting = max(place, min(int((bits[best] > 1.3 * 8 * budget_bytes).sum()), len(PRICES) - 1))
        allowed = worthwhile[best, fitting] and (max_modes > 0 or not candidates[best].is_mode)
        if (
            allowed
            and (not chunks or bits[best, fitting] / 2 < left)
            and (chunk := candidates[best].code(PRICES[fitting]))
        ):
            chunks.append(chunk)
            left, max_modes = left - 8 * len(chunk.body), max_modes - candidates[best].is_mode
    return chunks, float(PRICES[place])
