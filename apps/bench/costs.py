"""CPU time a frame and peak memory. Each measurement needs a fresh process."""

from collections.abc import Iterator
from itertools import islice

from ...codec.threads import use_one_thread
from ...receiver.decoder import Decoder
from ..media.reader import in_step
from ..offline.coding import encoder_for
from . import peers
from .curves import Point
from .ours import Subject
from .stopwatch import Stopwatch, peak_megabytes
from .sweeps import Setting, Spool, peer_packets

WARM_UP_FRAMES = 10  # not counted for Lipwire, which loads its compiled kernels in them
MOST_FRAMES = 150


def _cost(codec: str, encoding: float, decoding: float) -> Point:
    return {
        "codec": codec,
        "encode_ms": 1000 * encoding,
        "decode_ms": 1000 * decoding,
        "peak_megabytes": peak_megabytes(),
    }


def peer_cost(subject: Subject, name: str) -> Point:
    """At full size and the middle of its CRF range."""
    clip, encoding, decoding, crfs = subject.clip, Stopwatch(), Stopwatch(), peers.PEERS[name].crfs
    clip = clip.part(clip.frames.start, clip.frames.start + MOST_FRAMES)
    with peer_packets(clip, clip.pictures(), name, Setting(1, crfs[(len(crfs) - 1) // 2]), encoding) as spool:
        count = sum(1 for _ in peers.decode(name, spool, clip.size, decoding))
    return _cost(name, encoding.seconds / count, decoding.seconds / count)


def our_cost(subject: Subject, cap: int, sound: bool) -> Point:
    use_one_thread()
    clip, avatar, encoding, decoding = subject.clip, subject.avatar(), Stopwatch(), Stopwatch()
    encoder = encoder_for(clip, avatar, subject.mode, sound, bitrate=cap)
    encoded = decoded = 0

    def packets() -> Iterator[bytes]:
        nonlocal encoded
        for number, (picture, samples) in enumerate(islice(in_step(clip, sound=sound), MOST_FRAMES)):
            with encoding if number >= WARM_UP_FRAMES else Stopwatch():
                ready = encoder.add_sound(samples) + encoder.add_picture(picture)
            encoded = max(0, number + 1 - WARM_UP_FRAMES)
            yield from ready
        yield from encoder.finish()

    with Spool(packets()) as spool:
        spans = Decoder(encoder.header, avatar).decode(spool)
        next(spans)
        with decoding:
            decoded = sum(len(span.frames) for span in spans)
    name = f"Lipwire {cap / 1000:g}k" + (" with sound" if encoder.format.sound else "")
    return _cost(name, encoding.seconds / max(encoded, 1), decoding.seconds / max(decoded, 1))
