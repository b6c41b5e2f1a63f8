"""One clip through a peer at every size and quality that matters, with the results cached."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, islice
from pathlib import Path
from typing import Self

import numpy as np

from ...codec.picture import Picture, pack_i420, scaled_size, unpack_i420
from ..media.reader import Recording
from ..system.files import writing
from . import peers
from .cache import cache_folder, cached
from .curves import Point, envelope, score_at
from .detections import Detections
from .face_distances import FaceDistances
from .metrics import Scorer, samples_of, signing_scores
from .networks import Weights
from .periods import Period, Samples
from .stopwatch import Stopwatch

LOWEST_USEFUL_RATE = 1500


class Spool:
    """Packets kept on disk, so that memory does not grow with the clip."""

    def __init__(self, packets: Iterable[bytes]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.sizes = [self._file.write(packet) for packet in packets]

    def __iter__(self) -> Iterator[bytes]:
        for start, size in zip(accumulate(self.sizes, initial=0), self.sizes):
            self._file.seek(start)
            yield self._file.read(size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


@dataclass(frozen=True)
class Setting:
    scale: float
    crf: int
    stride: int = 1


def peer_packets(
    clip: Recording, source: Iterable[Picture], name: str, setting: Setting, watch: Stopwatch | None = None
) -> Spool:
    size, pictures = scaled_size(clip.size, 1 / setting.scale), islice(source, 0, None, setting.stride)
    return Spool(
        peers.encode(name, pictures, size, clip.frame_rate / setting.stride, setting.crf, watch or Stopwatch())
    )


class PeerRuns:
    """One peer on one clip. Each run's packets and scores are cached."""

    def __init__(self, clip: Recording, detections: Detections, name: str) -> None:
        self.clip, self._detections, self._name = clip, detections, name
        self._folder = cache_folder(
            clip, peers.PEERS[name].options, name, detections.hands is None, detections.face_side
        )

    def bitrate(self, setting: Setting, period: Period | None = None) -> float:
        """The first frame is free, as Lipwire's avatar is."""
        period, rate = period or Period(), float(self.clip.frame_rate)
        packets = islice(enumerate(self._packets(setting)), 1, None)
        size = sum(len(packet) for number, packet in packets if period.holds(number * setting.stride / rate))
        return 8 * size / (min(period.end, len(self._detections) / rate) - period.start)

    def pictures(self, setting: Setting) -> Iterator[Picture]:
        return peers.decode(self._name, self._packets(setting), self.clip.size, Stopwatch(), setting.stride)

    def rough(self, setting: Setting) -> Point:
        """Only VMAF, on one frame in five. That is enough to choose among settings."""
        bitrate = self.bitrate(setting)
        vmaf = Period().score(self.samples(setting, "vmaf"), "vmaf") if bitrate >= LOWEST_USEFUL_RATE else None
        return vars(setting) | {"bitrate": bitrate, "vmaf": vmaf}

    def scored(self, setting: Setting, step: int = 1) -> Point:
        def score() -> Point:
            scorer = Scorer(self.clip.size, self._detections, step=step)
            for source, coded in zip(self._source(), self.pictures(setting)):
                scorer.add(source, coded)
            return scorer.scores() | scorer.by_second(float(self.clip.frame_rate))

        return vars(setting) | {"bitrate": self.bitrate(setting)} | cached(self._path(setting, f"all{step}"), score)

    def samples(self, setting: Setting, measure: str) -> Samples:
        """VMAF, face VMAF or landmark error through the clip, each at no more than its own cost."""

        def score() -> Samples:
            pairs, rate = zip(self._source(), self.pictures(setting)), float(self.clip.frame_rate)
            return {measure: samples_of(measure, pairs, self.clip.size, self._detections, rate)}

        return cached(self._path(setting, measure), score)

    def distances(self, setting: Setting, weights: tuple[Weights, ...], trial: bool = False) -> Samples:
        def score() -> Samples:
            distances = FaceDistances(self.clip.size, float(self.clip.frame_rate), self._detections, weights, trial)
            for pair in zip(self._source(), self.pictures(setting)):
                distances.add(*pair)
            return distances.samples

        kind = "-".join(["trial" if trial else "distances", *sorted(each.digest for each in weights)])
        return cached(self._path(setting, kind), score) if weights else {}

    def signing(self, setting: Setting) -> Point:
        """Only the PSNR of the hands and the face."""

        def score() -> Point:
            return signing_scores(self._source(), self.pictures(setting), self._detections)

        return {"bitrate": self.bitrate(setting)} | cached(self._path(setting, "signing"), score)

    def _source(self) -> Iterator[Picture]:
        """A part that starts late is kept on disk, since each reading of it would decode all that comes before."""
        if not self.clip.frames.start:
            return self.clip.pictures()
        return (unpack_i420(np.frombuffer(each, np.uint8).reshape(-1, self.clip.size[0])) for each in self._kept)

    @cached_property
    def _kept(self) -> Spool:
        return Spool(pack_i420(picture).tobytes() for picture in self.clip.pictures())

    def _path(self, setting: Setting, kind: str) -> Path:
        return self._folder / f"{setting.scale:g}-{setting.crf}-{setting.stride}.{kind}"

    def _packets(self, setting: Setting) -> Iterator[bytes]:
        if not (path := self._path(setting, "packets")).exists():
            with peer_packets(self.clip, self._source(), self._name, setting) as spool, writing(path) as output:
                for packet in spool:
                    output.write(len(packet).to_bytes(4) + packet)
        with path.open("rb") as file:
            while length := file.read(4):
                yield file.read(int.from_bytes(length))


def setting_of(point: Point) -> Setting:
    return Setting(point["scale"], point["crf"], point["stride"])


def _lies_between(point: Point, low: Point, high: Point) -> bool:
    return any((low[key] or 0) < point[key] < (high[key] or 0) for key in ("bitrate", "vmaf"))


def _climb(
    runs: PeerRuns, settings: list[Setting], rivals: list[Point], top_rate: float, near: list[Point] | None
) -> Iterator[Point]:
    """One size and picture rate, from the lowest quality up."""
    last_lead = -np.inf
    for place in range(0, len(settings), 1 if near is None else 2):
        yield (point := runs.rough(settings[place]))
        if place and any(_lies_between(each, runs.rough(settings[place - 2]), point) for each in near or ()):
            yield runs.rough(settings[place - 1])
        if point["bitrate"] > top_rate:
            return
        if near and all(point["bitrate"] > p["bitrate"] and (point["vmaf"] or 0) > p["vmaf"] for p in near):
            return
        # Once it is behind the others and falling further behind, finer coding cannot win.
        if point["vmaf"] is not None and (rival := score_at(rivals, point["bitrate"])) is not None:
            if point["vmaf"] - rival < min(0, last_lead):
                return
            last_lead = point["vmaf"] - rival


def sweep(
    clip: Recording, detections: Detections, name: str, top_rate: float, near: list[Point] | None = None
) -> list[Point]:
    """The peer's envelope, until the rate passes `top_rate`.

    With `near`, only until those points are passed, and at every other CRF, except beside them, where a chord
    would understate the peer.
    """
    peer, runs, points = peers.PEERS[name], PeerRuns(clip, detections, name), list[Point]()
    for stride in peer.strides:
        for scale in usable_scales(clip, name):
            settings = [Setting(scale, crf, stride) for crf in peer.crfs]
            found = list(_climb(runs, settings, envelope(points), top_rate, near))
            points += found
            # If this size wins nowhere, a smaller one will not either.
            if scale > 1 and not any(point in envelope(points) for point in found):
                break
    return [runs.scored(setting_of(point)) for point in envelope(points)]


def usable_scales(clip: Recording, name: str) -> list[float]:
    return [scale for scale in peers.PEERS[name].scales if scale == 1 or min(clip.size) >= scale * peers.SMALLEST_SIDE]
