"""Studies of the model: how many weights it needs, learning it in the stream, and a stale one."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import cv2
import numpy as np

from ...codec.bitstream import weights
from ...codec.model.combined import Renderer
from ...codec.picture import Picture, crop, crop_to_fill, per_plane, resize, unsigned
from ...protocol.errors import LipwireError
from ...protocol.packet import frames_of
from ...protocol.stream import VERSION
from ...sender.tracking.tracker import WeightTracker
from ...sender.tracking.vision import Segmenter
from ..media.reader import Recording
from . import peers
from .curves import Point, envelope, score_at
from .detections import Detections
from .metrics import Scorer
from .ours import Subject, measure
from .stopwatch import Stopwatch
from .sweeps import Setting, peer_packets

COUNTS = (8, 16, 32, 64, 128, 256)
STUDY_FRAMES = 250
STUDY_STEP = 14  # a quantiser fine enough that later weights are not all zero
LEARNING_CAP, LAST_SECONDS = 16_000, 15
STALE_CAP, PARTS_CAP = 10_000, 14_000


def _start_of(clip: Recording) -> Recording:
    return clip.part(clip.frames.start, clip.frames.start + STUDY_FRAMES)


def modes(subject: Subject, _: list[Recording]) -> list[Point]:
    """The AVSP 2001 paper's study: only the person's first weights are kept, at one quantiser."""
    if (avatar := subject.avatar()) is None or avatar.size != subject.clip.size:
        raise LipwireError("it needs an avatar of the clip's own size")
    model, clip, tracker, rows = avatar.model, _start_of(subject.clip), WeightTracker(avatar.model), []
    tracked = np.array(
        [tracker.track(picture, face) for picture, face in zip(clip.pictures(), subject.detections.faces())]
    )
    variance = np.square(tracked[:, model.room.weight_count :]).mean(0)
    for count in sorted({min(count, len(variance)) for count in COUNTS}):
        kept = model.room.weight_count + count
        table, before = np.ascontiguousarray(model.table[:, :kept]), np.zeros(kept, np.int64)
        renderer, scorer, sources = (
            Renderer(model),
            Scorer(clip.size, subject.detections, landmarks=False),
            clip.pictures(),
        )
        size = index = 0
        while (numbers := frames_of(index, clip.frame_rate)).start < len(tracked):
            if len(numbers):
                coded = weights.encode_weights(
                    table, before, index, tracked[numbers.start : numbers.stop, :kept], STUDY_STEP, 4, VERSION
                )
                size, before = size + len(coded.data), coded.weights[-1]
                for row, source in zip(coded.weights, sources):
                    whole = model.from_sent(np.pad(row, (0, tracked.shape[1] - kept)))
                    scorer.add(source, unsigned(renderer.draw(whole)))
            index += 1
        fraction, rate = variance[:count].sum() / variance.sum(), float(8 * size * clip.frame_rate / len(tracked))
        rows.append(
            {
                "weights": count,
                "variance %": 100 * float(fraction),
                "kbit/s": rate / 1000,
                "VMAF": scorer.scores()["vmaf"],
            }
        )
    return rows


def parts(subject: Subject, _: list[Recording]) -> list[Point]:
    """What each part of the codec earns."""
    if subject.avatar_file is None:
        raise LipwireError("it needs an avatar")
    variants = {
        "pixel layer alone": replace(subject, avatar_file=None, parts="pixels"),
        "model alone": replace(subject, parts="model"),
        "both": subject,
    }
    points = {name: measure(variant, PARTS_CAP) for name, variant in variants.items()}
    return [
        {"part": name, "kbit/s": point["bitrate"] / 1000, "VMAF": point["vmaf"], "face VMAF": point["face_vmaf"]}
        for name, point in points.items()
    ]


def _with_pictures(clip: Recording, pictures: Callable[[], Iterator[Picture]]) -> Recording:
    changed = copy.copy(clip)
    changed.pictures = pictures  # type: ignore[method-assign]
    return changed


def learning(subject: Subject, enrolment: list[Recording]) -> list[Point]:
    """The enrolment footage and the clip joined, with no avatar and every bit counted."""
    parts = [*enrolment, subject.clip]
    clip = _with_pictures(
        subject.clip, lambda: (crop_to_fill(p, subject.clip.size) for p in chain(*(c.pictures() for c in parts)))
    )
    last, detections, points = round(LAST_SECONDS * clip.frame_rate), Detections([]), []
    ours = measure(Subject(clip, detections, None), LEARNING_CAP)
    for scale, crf in ((1, 63), (1, 55), (1, 46), (2, 52), (2, 44), (2, 36), (2, 26)):
        with peer_packets(clip, clip.pictures(), peers.PLAIN_PEER, Setting(scale, crf)) as spool:
            scorer, rate = (
                Scorer(clip.size, detections, landmarks=False),
                8 * np.mean(spool.sizes[1:]) * float(clip.frame_rate),
            )
            pairs = zip(clip.pictures(), peers.decode(peers.PLAIN_PEER, spool, clip.size, Stopwatch()))
            for number, pair in enumerate(pairs):
                if number >= len(spool.sizes) - last:
                    scorer.add(*pair)
        points.append({"bitrate": rate, "vmaf": scorer.scores()["vmaf"]})
    column = f"VMAF, last {LAST_SECONDS} s"
    return [
        {
            "codec": "Lipwire",
            "kbit/s": ours["bitrate"] / 1000,
            column: float(np.mean(ours["vmaf_by_second"][-LAST_SECONDS:])),
        },
        {"codec": peers.PLAIN_PEER, "kbit/s": LEARNING_CAP / 1000, column: score_at(envelope(points), LEARNING_CAP)},
    ]


def _relit(picture: Picture) -> Picture:
    return Picture(cv2.convertScaleAbs(picture.y, alpha=0.78, beta=8), cv2.add(picture.u, -8), cv2.add(picture.v, 7))


def _cropped(picture: Picture) -> Picture:
    width, height = picture.size
    return resize(
        crop(picture, (width // 10 & ~1, height // 16 & ~1, width * 19 // 20 & ~1, height * 73 // 80 & ~1)),
        picture.size,
    )


def _in_another_room(pictures: Iterator[Picture]) -> Iterator[Picture]:
    segmenter, room = Segmenter(), None
    for picture in pictures:
        if room is None:
            room = resize(
                Picture.from_rgb(np.random.default_rng(0).integers(40, 200, (12, 12, 3), np.uint8)), picture.size
            )
        fractions = per_plane(segmenter.matte(picture) / np.float32(255))
        yield Picture(*(cv2.blendLinear(front, back, s, 1 - s) for front, back, s in zip(picture, room, fractions)))


def stale(subject: Subject, _: list[Recording]) -> list[Point]:
    clip = _start_of(subject.clip)
    changes: dict[str, Callable[[], Iterator[Picture]]] = {
        "none": clip.pictures,
        "light and colour": lambda: map(_relit, clip.pictures()),
        "crop": lambda: map(_cropped, clip.pictures()),
        "room": lambda: _in_another_room(clip.pictures()),
        "all three": lambda: map(_relit, map(_cropped, _in_another_room(clip.pictures()))),
    }
    rows = []
    for name, pictures in changes.items():
        changed = Subject(_with_pictures(clip, pictures), Detections([]), subject.avatar_file)
        with_it, without = (measure(each, STALE_CAP)["vmaf"] for each in (changed, replace(changed, avatar_file=None)))
        rows.append({"change": name, "VMAF with the avatar": with_it, "VMAF with none": without})
    return rows
