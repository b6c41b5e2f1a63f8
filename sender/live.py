"""Coding a camera in real time: what gives way when the machine falls behind."""

from ..codec.picture import Picture
from .encoder import StreamEncoder
from .signer_encoder import SignerEncoder

SKIP_SECONDS = 0.03  # this far behind, only the last frame of each packet is tracked
GIVE_UP_SECONDS = 0.5  # this far behind, packets are not worth sending
# A signer's encoder waits for a whole group of pictures at once, and its packets hold pictures that are already coded.
SIGNER_SKIP_SECONDS, SIGNER_GIVE_UP_SECONDS = 0.2, 1.0


def add_live_picture(
    encoder: StreamEncoder | SignerEncoder, picture: Picture | None, late_seconds: float
) -> list[bytes]:
    if isinstance(encoder, SignerEncoder):
        if picture is not None and SIGNER_SKIP_SECONDS < late_seconds < SIGNER_GIVE_UP_SECONDS:
            return encoder.skip_picture(picture)
        return encoder.add_picture(picture if late_seconds < SIGNER_GIVE_UP_SECONDS else None)
    if late_seconds >= GIVE_UP_SECONDS:
        encoder.add_picture(None)
        return []
    if picture is not None and late_seconds > SKIP_SECONDS:
        return encoder.skip_picture(picture)
    return encoder.add_picture(picture)
