"""Drives the encoder from a recording."""

from collections.abc import Iterator
from typing import Any

from ...codec.model.avatar import Avatar
from ...protocol.errors import LipwireError
from ...sender.encoder import StreamEncoder
from ...sender.profile import Parts, Profile
from ...sender.signer_encoder import SignerEncoder, signer_encoder
from ...sender.speech.recogniser import Recogniser
from ..media.reader import Recording, in_step
from ..system.terminal import tracked

VOICE_SIZE = (256, 256)


def encoder_for(
    recording: Recording,
    avatar: Avatar | None,
    mode: str = "face",
    sound: bool = True,
    parts: Parts = "both",
    recogniser: Recogniser | None = None,
    looks_ahead: bool = True,
    **options: Any,
) -> StreamEncoder | SignerEncoder:
    if mode == "voice" and not recording.has_sound:
        raise LipwireError(f"{recording.path} has no sound, and voice mode sends nothing else; use face mode")
    if mode != "voice":
        recording.need_video()
    size = recording.size if recording.has_video else avatar.size if avatar else VOICE_SIZE
    sound = sound and recording.has_sound
    profile, options["bt709"] = Profile(mode, parts=parts, looks_ahead=looks_ahead), recording.bt709
    if profile.signer and not sound:
        return signer_encoder(size, recording.frame_rate, avatar, profile, **options)
    return StreamEncoder(size, recording.frame_rate, avatar, profile, sound=sound, recogniser=recogniser, **options)


def packets_of(recording: Recording, encoder: StreamEncoder | SignerEncoder) -> Iterator[bytes]:
    steps = in_step(recording, recording.has_video, encoder.format.sound)
    for picture, samples in tracked(steps, "encoding", recording.likely_frames if recording.has_video else None):
        yield from encoder.add_sound(samples)
        yield from encoder.add_picture(picture)
    yield from encoder.finish()
