"""Bit allocation: what a packet's headers and speech leave for its picture."""

from dataclasses import dataclass, field

from ..protocol.wire import varint
from .profile import Profile
from .rate.budget import Budget
from .speech.plan import CODEC2_RATE, PHONE_BYTES, SpeechPlan, plan_speech

SECTION_OVERHEAD_BYTES = 2
MIN_PICTURE_BYTES = 20  # per packet; with fewer, the phones drive the face
SLACK_PACKETS = 0.9  # of the cap, kept unspent for pictures that turn out larger than expected
FULL_FRACTION, FILL_RATE, MAX_FILL = 0.97, 0.25, 1.35
# Reserved in each coming packet, so that a key picture cannot starve them: fractions of the weights' usual
# size (wanted, then needed), and of the picture's bytes for the residual.
WEIGHTS_WANTED, WEIGHTS_NEEDED, RESIDUAL_RESERVE = 0.85, 0.7, 0.3
# The most that weights may take of the picture's bytes. They stop sooner if the model's own error would hide them.
WEIGHTS_ALONE, WEIGHTS_BESIDE_RESIDUAL, WEIGHTS_BESIDE_GROWTH = 0.98, 0.62, 0.4
# Of what the weights leave. From a fifth to a half gives the same first minute; beside real pixels, growth is a gamble.
GROWTH_BESIDE_RESIDUAL, GROWTH_BESIDE_PIXELS, AWAITED_GROWTH = 0.3, 0.08, 0.4
WHOLE_AVATAR = 0.1
# For an avatar that may never beat real pixels. Its first increment gets more, since until then there is nothing to
# show if the camera goes off, and nothing to keep for the next call.
TRICKLE, FIRST_TRICKLE = 0.035, 0.12
# Each section has a header, so a trickle is sent only in one packet of so many, which may take so many packets' share.
TRICKLE_PACKETS, TRICKLE_BURST = 4, 6
LEAST_AVATAR_BYTES = 46  # that a packet may always give to an avatar, so that a section fits
# Per packet. With fewer, the residual's own headers cost more than it mends.
RESIDUAL_BYTES_TO_CONTINUE, RESIDUAL_BYTES_TO_START = 24, 36


@dataclass(frozen=True)
class Allocation:
    mean_bytes: float  # per packet, over time
    steady_bytes: float  # per packet, from now until the cap's window has recovered from a burst
    max_bytes: int  # in this packet, leaving later packets what they want
    burst_bytes: int = 0  # in this packet, leaving later packets only what they need


@dataclass
class PictureSections:
    """A packet's coded picture, and what it tells of the packets to come."""

    bodies: dict[str, bytes] = field(default_factory=dict)
    usual_weight_bytes: float = 0.0
    residual_running: bool = False


def size_of(bodies: dict[str, bytes]) -> int:
    return sum(len(body) + SECTION_OVERHEAD_BYTES for body in bodies.values())


@dataclass(frozen=True)
class Demands:
    in_model: bool
    needs_residual: bool  # the model's picture would mislead without it
    growing: bool
    transferring: bool  # a whole avatar, for later calls
    starting: bool  # the first increment is on its way
    promising: bool  # the avatar is not in use, but would beat real pixels once its increments have arrived
    doubtful: bool  # it has not shown that it would


@dataclass(frozen=True)
class Split:
    """A packet's picture bytes, among its parts."""

    weight_bytes: float
    residual: Allocation | None
    avatar_bytes: float
    max_avatar_bytes: float
    growth_bytes: float  # what increments would get, if there were any
    trickling: bool

    def increment_bytes(self, index: int) -> float | None:
        """The most that they may take of this packet, or None if it is not their turn."""
        if not self.trickling:
            return self.max_avatar_bytes
        return None if index % TRICKLE_PACKETS else max(TRICKLE_BURST * self.growth_bytes, LEAST_AVATAR_BYTES)


def spare_for_avatar(allocation: Allocation, spent_bytes: int) -> int:
    """Increments take up what the other parts leave, which is what fills the cap."""
    return int(min(allocation.max_bytes - allocation.mean_bytes / 2, 1.3 * allocation.mean_bytes)) - spent_bytes


def split(allocation: Allocation, demands: Demands, weight_bytes: float = 0, residual_running: bool = False) -> Split:
    """`weight_bytes` is what the weights usually take, once they have been coded."""
    mean = allocation.mean_bytes
    for_weights = WEIGHTS_ALONE
    if demands.growing or demands.needs_residual or not demands.in_model:
        for_weights = WEIGHTS_BESIDE_GROWTH if demands.growing else WEIGHTS_BESIDE_RESIDUAL
    left = max(mean - weight_bytes, 1)
    growth_bytes = left * (GROWTH_BESIDE_RESIDUAL if demands.in_model else GROWTH_BESIDE_PIXELS)
    growth_bytes = left * AWAITED_GROWTH if demands.starting or demands.promising else growth_bytes
    avatar_bytes = growth_bytes if demands.growing else WHOLE_AVATAR * left if demands.transferring else 0
    if demands.doubtful:
        growth_bytes = left * (FIRST_TRICKLE if demands.starting else TRICKLE)
        avatar_bytes = demands.growing * growth_bytes + demands.transferring * WHOLE_AVATAR * left
    least = RESIDUAL_BYTES_TO_CONTINUE if residual_running else RESIDUAL_BYTES_TO_START
    if demands.in_model and not demands.needs_residual and left - avatar_bytes < least:
        return Split(for_weights * mean, None, avatar_bytes, 2 * mean, growth_bytes, demands.doubtful)
    # After a burst, increments and the residual slow down alike.
    pace, residual_bytes = max(0.0, allocation.steady_bytes - weight_bytes) / left, left - avatar_bytes
    residual = Allocation(max(residual_bytes, RESIDUAL_BYTES_TO_CONTINUE), pace * residual_bytes, allocation.max_bytes)
    most = max(2.5 * avatar_bytes, LEAST_AVATAR_BYTES)
    return Split(for_weights * mean, residual, avatar_bytes, most, growth_bytes, demands.doubtful)


class Allocator:
    def __init__(self, profile: Profile, budget: Budget, overhead_bytes: int, sound: bool) -> None:
        self._profile, self.budget, self._overhead_bytes, self._sound = profile, budget, overhead_bytes, sound
        self._index, self.loss = 0, 0.0
        self._usual_sound_bytes, self._fill = self._speech_bytes, 1.0
        self._reserve_bytes = 0.0, 0.0  # wanted, and needed

    @property
    def speech_plan(self) -> SpeechPlan:
        return plan_speech(self._payload_bytes, self._profile.mode != "voice", self.loss)

    @property
    def spare_bytes(self) -> float:
        """Per packet, while someone talks."""
        return self._payload_bytes - self._speech_bytes

    @property
    def fits_picture(self) -> bool:
        return not self._sound or (
            self.spare_bytes >= MIN_PICTURE_BYTES and self.speech_plan != SpeechPlan(CODEC2_RATE)
        )

    def bytes_beside(self, bodies: dict[str, bytes]) -> float:
        """What the cap leaves of this packet, if later ones hold only their phones."""
        return self.budget.free_bytes(self._framing_bytes + PHONE_BYTES + 4) - self._framing_bytes - size_of(bodies)

    def for_picture(self, bodies: dict[str, bytes], view_bytes: int) -> Allocation:
        """`bodies` are the sections that the packet already holds."""
        if self._sound:
            sound_bytes = len(bodies.get("sound", b"") + bodies.get("earlier_sound", b"")) + PHONE_BYTES
            self._usual_sound_bytes += 0.1 * (sound_bytes - self._usual_sound_bytes)
        fixed, speech = self._framing_bytes + (view_bytes + 1 if view_bytes else 0), self._speech_bytes
        most, burst = (
            min(self.budget.free_bytes(fixed + speech + 1 + reserve), self._profile.max_packet_bytes)
            for reserve in self._reserve_bytes
        )
        mean = max(1.0, self.budget.bytes_per_packet - fixed - self._usual_sound_bytes)
        spent = fixed + size_of(bodies)
        mean = min(mean, 0.75 * (self._profile.max_packet_bytes - spent))
        # Pictures seldom take all that they aim for, so the aim rises until the cap is full.
        self._fill = min(max(self._fill + FILL_RATE * (FULL_FRACTION - self.budget.used_fraction), 1), MAX_FILL)
        steady = self._fill * mean - self.budget.shortfall_bytes(SLACK_PACKETS * mean)
        return Allocation(mean, steady, int(most - spent), int(burst - spent))

    def record(self, packet_bytes: int, allocation: Allocation, picture: PictureSections | None) -> None:
        """`picture` is None for a packet that holds no frame."""
        self.budget.spend(packet_bytes + self._overhead_bytes)
        self._index += 1
        if picture:
            residual = RESIDUAL_RESERVE * allocation.mean_bytes if picture.residual_running else 0
            weights = picture.usual_weight_bytes
            self._reserve_bytes = WEIGHTS_WANTED * weights + residual, WEIGHTS_NEEDED * weights

    @property
    def _payload_bytes(self) -> float:
        return self.budget.bytes_per_packet - self._overhead_bytes - len(varint(self._index)) - 1

    @property
    def _framing_bytes(self) -> float:
        return self.budget.bytes_per_packet - self._payload_bytes

    @property
    def _speech_bytes(self) -> float:
        return self.speech_plan.packet_bytes if self._sound else 0
