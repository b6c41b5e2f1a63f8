"""Coding a camera in real time: what gives way when the machine falls behind."""

from ..codec.picture import Picture
from .encoder import StreamEncoder
from .signer_encoder import SignerEncoder

SKIP_SECONDS = 0.03  # this far behind, only the last frame of each packet is tracked
GIVE_UP_SECONDS = 0.5  # this far behind, packets are not worth sending


def add_live_picture(
    encoder: StreamEncoder | SignerEncoder, picture: Picture | None, late_seconds: float
) -> list[bytes]:
    if isinstance(encoder, SignerEncoder):
        return encoder.add_late_picture(picture, late_seconds)
    if late_seconds >= GIVE_UP_SECONDS:
        encoder.add_picture(None)
        return []
    if picture is not None and late_seconds > SKIP_SECONDS:
        return encoder.skip_picture(picture)
    return encoder.add_picture(picture)
