"""Chooses how speech is coded. It comes before the picture at every rate."""

from typing import NamedTuple

from ...codec.speech import codec2
from ...protocol.packet import PACKET_SECONDS

PHONE_BYTES = 7
CODEC2_RATE = 3200
OPUS_RATES = (16000, 12000, 9000, 8000, 7000, 6000)  # below the last, Codec 2 is clearer
CLEAR_RATE = 8000
OPUS_PEAK = 1.08  # the bytes that Opus takes in mid-sentence, against its nominal rate
MIN_PICTURE_BYTES = 20  # per packet. With fewer, the phones drive the face, so Opus gives way to Codec 2 first.
TRACKED_FACE_BYTES = 70  # that speech which is already clear leaves the picture
# The loss from which each packet also carries the one before, and the two before. Each copy adds 120 ms of delay.
LOSS_FOR_EACH_COPY = (0.04, 0.25)


class SpeechPlan(NamedTuple):
    bitrate: int
    copies: int = 0

    @property
    def packet_bytes(self) -> float:
        """While someone talks."""
        opus_bytes = self.bitrate * float(PACKET_SECONDS) / 8 * OPUS_PEAK
        each = codec2.SECTION_BYTES if self.bitrate == CODEC2_RATE else opus_bytes
        return each + self.copies * (each + 3) + PHONE_BYTES


def plan_speech(payload_bytes: float, with_picture: bool, loss: float) -> SpeechPlan:
    """Beyond the rate at which it is clear, speech takes a third of a packet."""
    for copies in range(len([least for least in LOSS_FOR_EACH_COPY if loss >= least]), -1, -1):
        third = payload_bytes * 8 / float(PACKET_SECONDS) / 3 / (1 + copies) if with_picture else 0
        wanted = max(CLEAR_RATE, third)
        for rate in (*(rate for rate in OPUS_RATES if rate <= wanted), CODEC2_RATE):
            plan = SpeechPlan(rate, copies)
            for_picture = {CODEC2_RATE: 0, OPUS_RATES[-1]: 0 if copies else MIN_PICTURE_BYTES}.get(
                rate, TRACKED_FACE_BYTES
            )
            if plan.packet_bytes + with_picture * for_picture <= payload_bytes:
                return plan
    return SpeechPlan(CODEC2_RATE)
