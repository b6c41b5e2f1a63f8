"""Shares a packet's picture bytes among the weights, the AV1 layer and the avatar, by the one cost."""

from dataclasses import dataclass, replace

import numpy as np

from .avatars.growth import Growth
from .costs import step_at
from .rate.weight_rate import FIRST_STEP

# Of the picture's bytes. The avatar gets this much so that there is something to show if the camera goes off, and the
# weights so that the lips still move while a young avatar takes the rest.
LEAST_SHARE = 0.14
LEAST_FOR_PIXELS = 0.3  # while they are shown
LEAST_RESIDUAL_BYTES = 40  # per packet. With fewer, corrections blur more than they mend, and the avatar gains more.


@dataclass(frozen=True)
class Split:
    step: int = FIRST_STEP  # of the weights
    weight_bytes: float = 0.0
    residual_bytes: float = 0.0
    avatar_bytes: float = 0.0


def avatar_step(growth: Growth, demand: np.ndarray, mean_bytes: float) -> int | None:
    """The step at which the avatar would make as good use of bytes as the weights, if it has any use for them."""
    if growth.price or growth.has_unsent or growth.youth:
        return FIRST_STEP if growth.price is None else step_at(growth)
    # Half of the bytes are kept for an urgent first increment.
    return min(FIRST_STEP, int((demand > mean_bytes / 2).sum())) if growth.is_urgent else None


def split_for_model(
    mean_bytes: float, weights: np.ndarray, corrections: np.ndarray, avatar_step: int | None, running: bool
) -> Split:
    """One step prices every part's bits. `weights` and `corrections` are the bytes that each would take at each step.

    Corrections that are not `running` must also pay for a key picture, so they need half as many bytes again.
    """
    corrections = np.where(corrections >= LEAST_RESIDUAL_BYTES * (1 if running else 1.5), corrections, 0)
    free_bytes = mean_bytes * (1 if avatar_step is None else 1 - LEAST_SHARE)
    coarsest = int((weights > LEAST_SHARE * mean_bytes).sum())
    step = min(max(int((weights + corrections > free_bytes).sum()), min(avatar_step or 0, coarsest)), len(weights) - 1)
    for_weights = min(float(weights[step]), mean_bytes)
    for_residual = min(float(corrections[step]), free_bytes - for_weights)
    if avatar_step is None or avatar_step < step:
        for_residual = free_bytes - for_weights if for_residual else 0
    return Split(step, for_weights, for_residual, mean_bytes - for_weights - for_residual)


def with_finer_weights(split: Split, weights: np.ndarray) -> Split:
    """While the avatar waits for the learner. Its bytes cannot be kept for later, so the weights take half of them."""
    return replace(split, step=min(split.step, int((weights > split.weight_bytes + split.avatar_bytes / 2).sum())))


def split_for_pixels(mean_bytes: float, share: float, growth: Growth, sharpening: bool, step: int) -> Split:
    """`share` is what they can use before a byte is worth more to the avatar.

    A new look's first picture and first mean go before them. They go before its other increments while they are
    `sharpening` after a key picture.
    """
    if not growth.has_unsent or (sharpening and not growth.comes_first):
        return Split(step, 0, mean_bytes, 0)
    share = float(np.clip(0 if growth.comes_first else share, LEAST_FOR_PIXELS, 1 - LEAST_SHARE))
    return Split(step, 0, share * mean_bytes, (1 - share) * mean_bytes)
