"""Where the avatar stands, as the steps before the last need to know it."""

from dataclasses import dataclass

HORIZON_PACKETS = 300  # for which an increment is taken to serve
# A look that starts from one picture is young until it has had so many bytes of increments, or lasted so long.
YOUNG_BYTES, YOUNG_PACKETS = 20_000, 250


@dataclass(frozen=True)
class Growth:
    price: float | None = None  # of the last increment, unless the learner has found nothing since
    horizon: int = HORIZON_PACKETS  # for which the next will serve
    youth: float = 0.0  # from 1 for a look that is one picture, to 0 once it has had its first increments
    is_starting: bool = False  # a new look is on its way
    lacks_mean: bool = False  # the look has had nothing of today yet
    has_unsent: bool = False

    @property
    def is_young(self) -> bool:
        return self.youth > 0.5

    @property
    def comes_first(self) -> bool:
        """Whether a new look's first picture or first mean is still to come."""
        return self.is_starting or (self.is_young and self.lacks_mean)

    @property
    def is_urgent(self) -> bool:
        """Whether the look cannot be judged until its next increments have come."""
        return self.is_starting or self.is_young or self.lacks_mean
