"""The third step: whether the picture is coded with the model or in real pixels.

The mode changes once the other's savings add up to what a change costs.
"""

from dataclasses import dataclass
from enum import Enum, auto

from .costs import MAX_CREDIT, Costs

KEY_COST = 1.2  # what a key picture adds to the distortion of the packets after it, in all
# Going to the model needs no key picture, but risks this part of one. After each failure it risks a whole one more,
# which then fades.
RISK, FAILURE_FADE = 0.25, 0.99


class Mode(Enum):
    PIXELS = auto()  # the AV1 layer is the whole picture
    MODEL = auto()  # weights are sent, and the AV1 layer corrects what they draw
    HANDOVER = auto()  # the model is given up, but drawn until the first whole picture has been sent


@dataclass(frozen=True)
class Decision:
    mode: Mode = Mode.PIXELS
    savings: float = 0.0  # what the other mode would lately have saved
    distrust: float = 0.0

    @property
    def in_doubt(self) -> bool:
        """Whether the model is drawn although it is well on the way to being given up."""
        return self.mode is Mode.HANDOVER or (self.mode is Mode.MODEL and self.savings > RISK * KEY_COST)


# A new look was sent in order to be used, so it needs only to be ahead.
FOR_NEW_LOOK = Decision(Mode.PIXELS, RISK * KEY_COST)


def is_wrong(costs: Costs) -> bool:
    """Whether the model's drawing is worse than holding the last frame. A few such packets lead to a handover."""
    return costs.model - costs.pixels > KEY_COST / 3


def choose(last: Decision, costs: Costs, pixels_running: bool, model_will_change: bool = False) -> Decision:
    """If the model is about to change, its failures say little of the next one."""
    lead, distrust = costs.pixels - costs.model, 0.0 if model_will_change else FAILURE_FADE * last.distrust
    savings = max(0.0, last.savings + (-lead if last.mode is Mode.MODEL else lead))
    if last.mode is Mode.MODEL:
        if savings > KEY_COST:
            return Decision(Mode.HANDOVER, 0.0, distrust + KEY_COST)
    elif savings > RISK * KEY_COST + distrust or (
        last.mode is Mode.PIXELS and not pixels_running and lead > -MAX_CREDIT
    ):
        return Decision(Mode.MODEL, 0.0, distrust)
    return Decision(last.mode, savings, distrust)
