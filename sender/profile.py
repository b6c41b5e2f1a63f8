"""What a stream is for. One frozen value is handed down to every part of the encoder."""

from dataclasses import dataclass
from typing import Literal

from ..codec.residual.patches import KEY_PERIOD
from ..protocol.limits import MAX_PACKET_BYTES

DATAGRAM_PACKET_BYTES = 1100  # with its headers, this fits the smallest IPv6 MTU
# Packets between key pictures: where the receiver can ask for one, and where a loss does little harm or cannot happen.
CALL_KEY_PERIOD, LONG_KEY_PERIOD = 2500, 66

Parts = Literal["both", "model", "pixels"]


@dataclass(frozen=True)
class Profile:
    mode: str = "face"
    # The encoder must keep up with a camera: it takes quicker presets, and never waits for background work.
    real_time: bool = False
    # For the harness. A simulated call takes background work at a fixed time in the stream, so that it repeats.
    simulated: bool = False
    parts: Parts = "both"
    # Nothing on the way keeps packets for a signer's late viewers, who must wait for a key picture.
    frequent_keys: bool = False
    # A signer's packets may come a second late.
    looks_ahead: bool = False

    @property
    def waits_for_background(self) -> bool:
        return self.simulated or not self.real_time

    @property
    def signer(self) -> bool:
        return self.mode == "signer"

    @property
    def has_feedback(self) -> bool:
        """Whether the receiver reports back. That is so in a call, but not in a file or a feed."""
        return self.real_time and not self.signer

    def key_period(self, correcting: bool) -> int:
        """A lost correction only leaves the bare model, unless it holds a signer's hands."""
        if self.has_feedback:
            return CALL_KEY_PERIOD
        frequent = correcting or self.frequent_keys if self.signer else not correcting
        return KEY_PERIOD if frequent else LONG_KEY_PERIOD

    @property
    def max_packet_bytes(self) -> int:
        return DATAGRAM_PACKET_BYTES if self.has_feedback else MAX_PACKET_BYTES
