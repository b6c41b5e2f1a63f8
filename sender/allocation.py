"""Bit allocation: what a packet's headers and speech leave for its picture."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..protocol.packet import WINDOW_PACKETS
from ..protocol.wire import varint
from .profile import Profile
from .protection import Load, Path, Protection, choose_protection
from .rate.budget import Budget
from .speech.plan import LOSSY_SHARE, MIN_PICTURE_BYTES, PHONE_BYTES, SpeechPlan, plan_speech

SECTION_OVERHEAD_BYTES = 2
# Under the first rate, two packets share a datagram's headers until the second is reached. It adds 120 ms of delay.
PAIRS_BITRATES = 14_000, 15_500
BITRATE_MEMORY = 0.98  # per pair. A rate that dips while a queue drains is no reason for larger datagrams.
PAIRS_LOSS = 0.04  # from here each packet goes alone, since losing two at once leaves a gap that cannot be concealed
LOAD_RATE = 1 / 16  # per packet, at which the sizes that protection is planned for follow those that are seen
SLACK_PACKETS = 0.9  # of the cap, kept unspent for pictures that turn out larger than expected
# Pictures seldom take all that they aim for, so the aim rises at this rate until so much of the cap is used.
FILL_RATE, FULL_FRACTION, MAX_FILL = 0.25, 0.97, 1.35
# Reserved in each coming packet, so that a key picture cannot starve them: this much of the weights' usual size, and a
# third of the picture's bytes for a running AV1 layer.
WEIGHT_RESERVE = 0.8
# Of the mean, that increments may make a packet. More would queue on a link that only just carries the cap.
LARGEST_PACKET = 1.2
BLANK_BURST_BYTES = 60  # so that a symbol fits now and then, even at the lowest rate


@dataclass(frozen=True)
class Allocation:
    mean_bytes: float  # per packet, over time
    steady_bytes: float  # per packet, from now until the cap's window has recovered from a burst
    max_bytes: int  # in this packet, leaving later packets their reserve
    burst_bytes: int = 0  # in this packet, leaving later packets only their weights
    spare_bytes: float = 0.0  # in this packet, leaving later packets all that their weights and residual usually take
    share: float = 1.0  # of the mean, that is not lent to the avatar for a while
    least_error: float = 0.0  # in a transform coefficient of the frame, that is worth its bits

    def without(self, spent: int) -> "Allocation":
        return replace(self, max_bytes=self.max_bytes - spent, burst_bytes=self.burst_bytes - spent)

    @property
    def blank_bytes(self) -> float:
        """For the avatar, in a packet with no picture."""
        return min(self.mean_bytes + BLANK_BURST_BYTES, self.max_bytes)


@dataclass(frozen=True)
class Usual:
    """What each of the coming packets is expected to take."""

    weight_bytes: float = 0.0
    residual_bytes: float = 0.0


def size_of(bodies: dict[str, bytes]) -> int:
    return sum(len(body) + SECTION_OVERHEAD_BYTES for body in bodies.values())


def begins_pair(index: int) -> bool:
    """One packet in each of the cap's windows goes alone. With pairs only, a window could hold one packet more."""
    return index % WINDOW_PACKETS % 2 == 0 and (index + 1) % WINDOW_PACKETS > 0


class Allocator:
    def __init__(self, profile: Profile, budget: Budget, overhead_bytes: int, sound: bool) -> None:
        self._profile, self.budget, self._datagram_bytes, self._sound = profile, budget, overhead_bytes, sound
        self._index, self.in_pairs, self._recent_bitrate = 0, False, 0.0
        self._path, self.protection = Path(), Protection()
        self._picture_bytes = np.zeros(3)  # of weights, real pixels and corrections
        self._choose_pairs()
        self._usual_sound_bytes, self._usual, self._fill = self._speech_bytes, Usual(), 1.0

    def set_overhead(self, overhead_bytes: int) -> None:
        self._datagram_bytes = overhead_bytes

    @property
    def speech_plan(self) -> SpeechPlan:
        if rate := self.protection.speech_bitrate:
            return SpeechPlan(rate)
        return plan_speech(self._payload_bytes, self._profile.mode != "voice")

    def protect(self, path: Path) -> None:
        has_picture = self._profile.mode != "voice"
        speech = plan_speech(self._clean_bytes, has_picture, LOSSY_SHARE) if self._sound else None
        weights, real_pixels, corrections = self._picture_bytes.tolist()
        load = Load(self._clean_bytes, self._datagram_bytes, speech, weights, real_pixels, corrections, has_picture)
        self._path = path
        self.protection = Protection() if self.in_pairs else choose_protection(path, load, self.protection)
        self.budget.spare_bytes = round(self.protection.spare_bytes)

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
            sound_bytes: float = len(bodies.get("sound", b""))
            sound_bytes += PHONE_BYTES if "phones" in bodies else 1
            self._usual_sound_bytes += 0.1 * (sound_bytes - self._usual_sound_bytes)
        fixed = self._framing_bytes + (view_bytes + 1 if view_bytes else 0)
        speech = self._speech_bytes - (PHONE_BYTES - 1 if self._sound and "phones" not in bodies else 0)
        mean, spent = max(1.0, self.budget.bytes_per_packet - fixed - self._usual_sound_bytes), fixed + size_of(bodies)
        mean = min(mean, 0.75 * (self._profile.max_packet_bytes - spent))

        def free_bytes(reserve: float) -> int:
            return int(
                min(self.budget.free_bytes(fixed + speech + 1 + reserve), self._profile.max_packet_bytes) - spent
            )

        weights = self._usual.weight_bytes and self._usual.weight_bytes + 2 * SECTION_OVERHEAD_BYTES
        reserve, slack = WEIGHT_RESERVE * weights, SLACK_PACKETS * mean
        # If later packets cannot all have their reserve, this one's weights share the want with theirs.
        # They may use what is kept for repairs, since a packet without them is as bad as a lost one.
        shares = (min(free_bytes(each) + self.budget.spare_bytes, int(each)) for each in (reserve, reserve / 3))
        burst = max(free_bytes(reserve), *shares)
        largest = max(LARGEST_PACKET * self.budget.bytes_per_packet - spent, mean)
        return Allocation(
            mean,
            self._fill * mean - self.budget.shortfall_bytes(slack),
            free_bytes(reserve + mean / 3 * bool(self._usual.residual_bytes)),
            burst,
            min(free_bytes(weights + self._usual.residual_bytes) - slack / 3, largest),
        )

    def record(self, packet_bytes: int, picture: dict[str, bytes], usual: Usual | None) -> None:
        """`picture` holds its sections. `usual` is None for a packet that tells nothing of the next."""
        weights, pixels = (len(picture.get(name, b"")) for name in ("weights", "pixels"))
        sizes = (weights, 0, pixels) if "weights" in picture else (0, pixels, 0)
        self._picture_bytes += LOAD_RATE * (sizes - self._picture_bytes)
        self.budget.spend(packet_bytes + self._overhead_bytes)
        self._index, self._usual = self._index + 1, usual or self._usual
        self._fill = min(max(self._fill + FILL_RATE * (FULL_FRACTION - self.budget.used_fraction), 1), MAX_FILL)
        if begins_pair(self._index):
            self._choose_pairs()

    def _choose_pairs(self) -> None:
        possible = self._profile.has_feedback and self._profile.mode == "face" and self._path.loss < PAIRS_LOSS
        self._recent_bitrate = max(self.budget.bitrate, BITRATE_MEMORY * self._recent_bitrate * (self._index > 2))
        self.in_pairs = possible and self._recent_bitrate < PAIRS_BITRATES[self.in_pairs]

    @property
    def _overhead_bytes(self) -> int:
        shared = math.ceil((self._datagram_bytes + 1) * (WINDOW_PACKETS // 2 + 1) / WINDOW_PACKETS)
        return shared if self.in_pairs else self._datagram_bytes

    @property
    def _payload_bytes(self) -> float:
        repairs = self.protection.bytes_per_packet
        return self.budget.bytes_per_packet - self._overhead_bytes - len(varint(self._index)) - 1 - repairs

    @property
    def _clean_bytes(self) -> float:
        """The payload that there would be with no protection."""
        spare = self.budget.spare_bytes / WINDOW_PACKETS
        return self._payload_bytes + self.protection.bytes_per_packet + spare

    @property
    def _framing_bytes(self) -> float:
        return self.budget.bytes_per_packet - self._payload_bytes

    @property
    def _speech_bytes(self) -> float:
        return self.speech_plan.packet_bytes if self._sound else 0
