"""One clip through Lipwire's own Encoder and Decoder."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...codec.bitstream import entropy, weights
from ...codec.model.avatar import Avatar
from ...codec.model.combined import POSE_WEIGHTS
from ...codec.picture import Picture
from ...protocol.packet import PACKET_SECONDS, SAMPLE_RATE, frames_of, read_packet
from ...receiver.decoder import Decoder, Span
from ...sender.profile import Parts
from ..call.wire_cost import OVERHEAD_BYTES
from ..media.reader import Recording
from ..offline.coding import encoder_for, packets_of
from ..offline.rate_meter import RateMeter
from .curves import Point
from .detections import Detections
from .face_distances import MEASURES, FaceDistances
from .metrics import SOUND_SECONDS, Scorer, sound_scores
from .networks import Weights
from .periods import Period
from .sweeps import Spool


@dataclass(frozen=True)
class Subject:
    clip: Recording
    detections: Detections
    avatar_file: bytes | None
    mode: str = "face"
    parts: Parts = "both"

    def avatar(self) -> Avatar | None:
        return Avatar(self.avatar_file) if self.avatar_file else None


def encode(subject: Subject, cap: int, sound: bool = False) -> tuple[bytes, Spool]:
    encoder = encoder_for(subject.clip, subject.avatar(), subject.mode, sound, subject.parts, bitrate=cap)
    return encoder.header, Spool(packets_of(subject.clip, encoder))


def pictures_of(spans: Iterable[Span]) -> Iterator[Picture]:
    return (frame.picture for span in spans for frame in span.frames)


def pose_bytes(avatar: Avatar, decoder: Decoder, packets: Iterable[bytes]) -> int:
    """The bytes that the camera's and the head's motion take: the same packets coded again without the rest."""
    model, total, version = avatar.model, 0, decoder.format.version
    leading, before = model.room.weight_count + POSE_WEIGHTS, 0 * model.table[0]
    table = np.ascontiguousarray(model.table[:, :leading])
    for packet in map(read_packet, packets):
        if packet.weights is None or packet.view is not None or packet.end is not None:
            before = 0 * before
            continue
        frames, data = len(frames_of(packet.index, decoder.frame_rate)), np.frombuffer(packet.weights, np.uint8).copy()
        rows, fresh = weights.decode_weights(model.table, before, packet.index, packet.weights, frames, version)
        step, period = entropy.bits(entropy.reader(data), data, weights.STEP_BITS, 0), round(1 / fresh.mean())
        total += len(
            weights.encode_weights(table, before[:leading], packet.index, rows[:, :leading], step, period, version).data
        )
        before = rows[-1]
    return total


def measure(subject: Subject, cap: int, sound: bool = False, networks: tuple[Weights, ...] = ()) -> Point:
    clip, avatar = subject.clip, subject.avatar()
    header, spool = encode(subject, cap, sound)
    with spool:
        meter, decoder = RateMeter(header), Decoder(header, avatar)
        over_time = [meter.add(packet) for packet in spool]
        scorer, sources, heard = Scorer(clip.size, subject.detections), clip.pictures(), list[np.ndarray]()
        distances = FaceDistances(clip.size, float(clip.frame_rate), subject.detections, networks)
        for span in decoder.decode(spool):
            for frame, source in zip(span.frames, sources):
                scorer.add(source, frame.picture)
                distances.add(source, frame.picture)
            if span.sound is not None and len(heard) * PACKET_SECONDS < SOUND_SECONDS:
                heard.append(span.sound)
        pose = min(pose_bytes(avatar, decoder, spool), meter.parts["weights"]) if avatar else 0
    parts = dict(meter.parts, pose=pose, weights=meter.parts["weights"] - pose)
    parts["network headers"] = OVERHEAD_BYTES * len(over_time)
    point: Point = {"cap": cap, "bitrate": meter.bitrate, "peak_bitrate": meter.peak_bitrate, **scorer.scores()}
    point |= {name: Period().score(distances.samples, name) for name in MEASURES}
    point["parts"] = {name: 8 * size / meter.seconds for name, size in parts.items()}
    step = len(over_time) // 500 + 1
    point |= {"over_time": over_time[::step], "over_time_step": step} | scorer.by_second(float(clip.frame_rate))
    if heard:
        source_sound = clip.part(
            clip.frames.start, clip.frames.start + int(SOUND_SECONDS * clip.frame_rate)
        ).all_sound()
        point |= sound_scores(source_sound[: SOUND_SECONDS * SAMPLE_RATE], np.concatenate(heard))
        if point["sound_lag"] is not None and point["picture_lag"] is not None:
            point["offset_ms"] = 1000 * (point["picture_lag"] / float(clip.frame_rate) - point["sound_lag"])
    return point


def decoded(subject: Subject, header: bytes, packets: Iterable[bytes]) -> Iterator[Picture]:
    return pictures_of(Decoder(header, subject.avatar()).decode(packets))
