"""Coding a camera in real time: what gives way when the machine falls behind."""

from ..codec.picture import Picture
from .encoder import StreamEncoder
from .signer_encoder import SignerEncoder

SKIP_SECONDS = 0.03  # this far behind, only the last frame of each packet is tracked
HOLD_SECONDS = 0.12  # this far behind, AV1 pictures are left out. The next one can still follow from the last.
# This far behind, pictures are given up until it has caught up. Starting again takes a key picture, which is slow.
GIVE_UP_SECONDS, CAUGHT_UP_SECONDS = 0.5, 0.06


class LiveInput:
    def __init__(self, encoder: StreamEncoder | SignerEncoder) -> None:
        self._encoder, self._gave_up = encoder, False

    def add_picture(self, picture: Picture | None, late_seconds: float) -> list[bytes]:
        encoder = self._encoder
        if isinstance(encoder, SignerEncoder):
            return encoder.add_late_picture(picture, late_seconds)
        if late_seconds >= GIVE_UP_SECONDS:
            if not self._gave_up:
                encoder.hurry()
            self._gave_up = True
            encoder.add_picture(None)
            return []
        self._gave_up = self._gave_up and late_seconds > CAUGHT_UP_SECONDS
        if picture is None or self._gave_up:
            return encoder.add_picture(None)
        if late_seconds > HOLD_SECONDS:
            encoder.hold()
        return encoder.skip_picture(picture) if late_seconds > SKIP_SECONDS else encoder.add_picture(picture)
