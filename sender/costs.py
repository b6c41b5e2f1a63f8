"""The one cost that the picture's decisions share: distortion, plus lambda times bytes.

Lambda is what a byte is worth to the avatar, which every later frame inherits.
"""

from dataclasses import dataclass

import numpy as np

from ..codec.bitstream.weights import STEPS
from .learning.candidates import STEP_PRICE

HORIZON_PACKETS = 300  # for which an increment is taken to serve. In a file, no more than have been coded.
DISTORTION_PER_LOG_ERROR = 0.03  # how much the distortion falls when the squared error falls by a factor of e
# A price tells only what the last byte of an increment was worth. A young look's first ones take about this much off
# its distortion, so it is credited with that, and no look with more.
MAX_CREDIT = 0.1
PIXEL_EXPONENT = 0.4  # real pixels' distortion falls as this power of their bytes


@dataclass(frozen=True)
class Costs:
    """Of one packet."""

    model: float = 0.0
    pixels: float = 0.0
    distortion: float = 0.0  # of the model's picture
    shape_error: float = 0.0  # likewise


def step_at(price: float, horizon: float) -> int:
    """The step at which the weights gain as much for a bit as an increment of this price does."""
    return int(np.searchsorted(STEPS, np.sqrt(price / STEP_PRICE * horizon)))


def worth_of_byte(price: float, horizon: float, squared_error: float) -> float:
    """The distortion that a byte of an increment saves, in all the packets that it serves."""
    return DISTORTION_PER_LOG_ERROR * horizon * 8 * price / (squared_error + 1)
