"""Bit allocation: what a packet's headers and speech leave for its picture."""

from dataclasses import dataclass, field

import numpy as np

from ..protocol.packet import WINDOW_PACKETS
from ..protocol.wire import varint
from .profile import Profile
from .rate.budget import Budget
from .speech.plan import LOSS_FOR_EACH_COPY, MIN_PICTURE_BYTES, PHONE_BYTES, SpeechPlan, plan_speech

SECTION_OVERHEAD_BYTES = 2
# Under the first rate, two packets share a datagram's headers until the second is reached. It adds 120 ms of delay.
PAIRS_BITRATES = 14_000, 15_500
SLACK_PACKETS = 0.9  # of the cap, kept unspent for pictures that turn out larger than expected
FULL_FRACTION, FILL_RATE, MAX_FILL = 0.97, 0.25, 1.35
# Reserved in each coming packet, so that a key picture cannot starve them: fractions of the weights' usual
# size (wanted, then needed), and of the picture's bytes for the residual.
WEIGHTS_WANTED, WEIGHTS_NEEDED, RESIDUAL_RESERVE = 0.85, 0.7, 0.3
LARGEST_PACKET = (
    1.2  # of the mean, that increments may make. More would queue on a link that only just carries the cap.
)
LEAST_FOR_AVATAR = 0.12  # of the picture's bytes, so that there is something to show if the camera goes off
LEAST_FOR_WEIGHTS = 0.15  # so that the lips still move while a young avatar takes the rest
MOST_BESIDE_PIXELS = 0.6
# Per packet. With fewer, the residual's own headers cost more than it mends.
RESIDUAL_BYTES_TO_CONTINUE, RESIDUAL_BYTES_TO_START = 24, 36


@dataclass(frozen=True)
class Allocation:
    mean_bytes: float  # per packet, over time
    steady_bytes: float  # per packet, from now until the cap's window has recovered from a burst
    max_bytes: int  # in this packet, leaving later packets what they want
    burst_bytes: int = 0  # in this packet, leaving later packets only what they need
    spare_bytes: float = 0.0  # in this packet, leaving later packets all that their weights and residual usually take
    lent: bool = False  # many of the usual bytes have gone to the avatar, for a while


@dataclass
class PictureSections:
    """A packet's coded picture, and what it tells of the packets to come."""

    bodies: dict[str, bytes] = field(default_factory=dict)
    usual_weight_bytes: float = 0.0
    usual_residual_bytes: float = 0.0


def size_of(bodies: dict[str, bytes]) -> int:
    return sum(len(body) + SECTION_OVERHEAD_BYTES for body in bodies.values())


@dataclass(frozen=True)
class Split:
    """A packet's picture bytes, among its parts."""

    step: int  # of the weights
    weight_bytes: float
    residual_bytes: float
    avatar_bytes: float


def split_for_model(
    mean_bytes: float, weights: np.ndarray, corrections: np.ndarray, avatar_step: int | None, running: bool
) -> Split:
    """One step prices every part's bits. `weights` and `corrections` are the bytes that each would take at each step.

    `avatar_step` is the one at which the avatar would make as good use of them, if it has any use for them.
    """
    least = RESIDUAL_BYTES_TO_CONTINUE if running else RESIDUAL_BYTES_TO_START
    corrections = np.where(corrections >= least, corrections, 0)
    free_bytes = mean_bytes * (1 if avatar_step is None else 1 - LEAST_FOR_AVATAR)
    coarsest = int((weights > LEAST_FOR_WEIGHTS * mean_bytes).sum())
    step = min(max(int((weights + corrections > free_bytes).sum()), min(avatar_step or 0, coarsest)), len(weights) - 1)
    for_weights = min(float(weights[step]), mean_bytes)
    for_residual = min(float(corrections[step]), free_bytes - for_weights)
    if avatar_step is None or avatar_step < step:
        for_residual = free_bytes - for_weights if for_residual else 0
    return Split(step, for_weights, for_residual, mean_bytes - for_weights - for_residual)


def split_for_pixels(mean_bytes: float, worth: float | None) -> Split:
    """`worth` is how many bytes real pixels can use before the next is worth more to the avatar, if it wants any."""
    for_pixels = (
        mean_bytes
        if worth is None
        else mean_bytes * np.clip(worth / mean_bytes, 1 - MOST_BESIDE_PIXELS, 1 - LEAST_FOR_AVATAR)
    )
    return Split(0, 0, float(for_pixels), float(mean_bytes - for_pixels))


class Allocator:
    def __init__(self, profile: Profile, budget: Budget, overhead_bytes: int, sound: bool) -> None:
        self._profile, self.budget, self._datagram_bytes, self._sound = profile, budget, overhead_bytes, sound
        self._index, self.loss, self.in_pairs = 0, 0.0, False
        self._choose_pairs()
        self._usual_sound_bytes, self._fill = self._speech_bytes, 1.0
        self._reserve_bytes = 0.0, 0.0, 0.0  # wanted, needed, and usual

    @property
    def speech_plan(self) -> SpeechPlan:
        return plan_speech(self._payload_bytes, self._profile.mode != "voice", self.loss)

    @property
    def spare_bytes(self) -> float:
        """Per packet, while someone talks."""
        return self._payload_bytes - self._speech_bytes

    @property
    def fits_picture(self) -> bool:
        return self.spare_bytes >= MIN_PICTURE_BYTES or not self._sound

    def bytes_beside(self, bodies: dict[str, bytes]) -> float:
        """What the cap leaves of this packet, if later ones hold only their phones."""
        return self.budget.free_bytes(self._framing_bytes + PHONE_BYTES + 4) - self._framing_bytes - size_of(bodies)

    def for_picture(self, bodies: dict[str, bytes], view_bytes: int) -> Allocation:
        """`bodies` are the sections that the packet already holds."""
        if self._sound:
            sound_bytes: float = len(bodies.get("sound", b"") + bodies.get("earlier_sound", b""))
            sound_bytes += PHONE_BYTES if "phones" in bodies else 1
            self._usual_sound_bytes += 0.1 * (sound_bytes - self._usual_sound_bytes)
        fixed = self._framing_bytes + (view_bytes + 1 if view_bytes else 0)
        speech = self._speech_bytes - (PHONE_BYTES - 1 if self._sound and "phones" not in bodies else 0)
        wanted, needed, usual = self._reserve_bytes
        most, burst, spare, last = (
            min(self.budget.free_bytes(fixed + speech + 1 + reserve), self._profile.max_packet_bytes)
            for reserve in (wanted, needed, usual, needed / 3)
        )
        mean = max(1.0, self.budget.bytes_per_packet - fixed - self._usual_sound_bytes)
        spent = fixed + size_of(bodies)
        # If later packets cannot all have what they need, this one's weights share the want with theirs.
        burst = max(burst, min(last, int(spent + needed / 3)))
        mean = min(mean, 0.75 * (self._profile.max_packet_bytes - spent))
        # Pictures seldom take all that they aim for, so the aim rises until the cap is full.
        self._fill = min(max(self._fill + FILL_RATE * (FULL_FRACTION - self.budget.used_fraction), 1), MAX_FILL)
        steady = self._fill * mean - self.budget.shortfall_bytes(SLACK_PACKETS * mean)
        left = min(spare - SLACK_PACKETS * mean / 3, max(LARGEST_PACKET * self.budget.bytes_per_packet, spent + mean))
        return Allocation(mean, steady, int(most - spent), int(burst - spent), left - spent)

    def record(self, packet_bytes: int, allocation: Allocation, picture: PictureSections | None) -> None:
        """`picture` is None for a packet that holds no frame."""
        self.budget.spend(packet_bytes + self._overhead_bytes)
        self._index += 1
        if not self._index % 2:
            self._choose_pairs()
        if picture:
            residual = RESIDUAL_RESERVE * allocation.mean_bytes if picture.usual_residual_bytes else 0
            weights = picture.usual_weight_bytes and picture.usual_weight_bytes + 2 * SECTION_OVERHEAD_BYTES
            usual = weights + picture.usual_residual_bytes
            self._reserve_bytes = WEIGHTS_WANTED * weights + residual, WEIGHTS_NEEDED * weights, usual

    def _choose_pairs(self) -> None:
        """A copy of speech is no use in the datagram that it is to stand in for."""
        possible = self._profile.has_feedback and self._profile.mode == "face" and self.loss < LOSS_FOR_EACH_COPY[0]
        self.in_pairs = possible and self.budget.bitrate < PAIRS_BITRATES[self.in_pairs]
        self.budget.window_packets = WINDOW_PACKETS + self.in_pairs

    @property
    def _overhead_bytes(self) -> int:
        return self._datagram_bytes // 2 + 1 if self.in_pairs else self._datagram_bytes

    @property
    def _payload_bytes(self) -> float:
        return self.budget.bytes_per_packet - self._overhead_bytes - len(varint(self._index)) - 1

    @property
    def _framing_bytes(self) -> float:
        return self.budget.bytes_per_packet - self._payload_bytes

    @property
    def _speech_bytes(self) -> float:
        return self.speech_plan.packet_bytes if self._sound else 0
