"""One simulated call: its scores, the peer's in the same bytes, and pictures of both."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture
from ...receiver.decoder import Span
from ..media.reader import Recording
from ..media.writer import video_file
from .curves import Point
from .experience import Experience
from .face_distances import FaceDistances
from .metrics import Scorer
from .networks import Weights
from .ours import Subject
from .peers import MAIN_PEER
from .periods import Period, periods_of
from .sheets import Sheets
from .showcase import write_comparison
from .simulated_call import CallSettings, SimulatedCall
from .sweeps import Setting
from .tuned_peer import TunedPeer
from .vmaf import SPARSE_STEP

JUDGES = "face_dists", "face_lpips", "face_vmaf", "landmark_error"


@dataclass(frozen=True)
class Caches:
    own: bytes | None = None  # the file of the caller's avatar
    peer_holds: bool = True

    def call(self, clip: Recording, settings: CallSettings) -> SimulatedCall:
        return SimulatedCall(clip, Avatar(self.own) if self.own else None, settings, self.peer_holds)


def caches_after(clip: Recording, settings: CallSettings) -> Caches:
    """What a first call leaves."""
    call = SimulatedCall(clip, None, settings)
    for _ in call.spans():
        pass
    own, held = call.near_kept.own, [Avatar(data).hash for data in call.far_kept.received]
    return Caches(bytes(own), own.hash in held) if own else Caches()


def every_frame(spans: Iterable[Span], frame_rate: float) -> Iterator[Picture]:
    """A frame that the receiver skipped shows the one before."""
    count, last = 0, None
    for frame in (frame for span in spans for frame in span.frames):
        while count <= round(frame.time * frame_rate):
            yield frame.picture if last is None or count == round(frame.time * frame_rate) else last
            count += 1
        last = frame.picture


def measure_call(
    subject: Subject,
    caches: Caches,
    settings: CallSettings,
    weights: tuple[Weights, ...],
    asked: list[tuple[float, float]],
    recording: Path,
) -> Point:
    """`recording` gets what the far end showed, without loss."""
    clip, rate = subject.clip, float(subject.clip.frame_rate)
    call, experience, delays = caches.call(clip, settings), Experience(clip), list[float]()
    scorer = Scorer(clip.size, subject.detections, step=SPARSE_STEP)
    distances = FaceDistances(clip.size, rate, subject.detections, weights)

    def played() -> Iterator[Span]:
        for span in call.spans():
            experience.add(span)
            delays.extend(call.now - frame.time for frame in span.frames[:1] if span.seconds)
            yield span

    with video_file(recording, clip.size, clip.frame_rate, False) as writer:
        for picture, source in zip(every_frame(played(), rate), clip.pictures()):
            scorer.add(source, picture)
            distances.add(source, picture)
            writer.add_picture(picture)
    seconds = len(subject.detections) / rate
    scores = scorer.scores() | scorer.by_second(rate) | experience.scores()
    samples = scorer.samples(rate) | distances.samples
    periods = [
        vars(period) | call.bytes.during(period) | {measure: period.score(samples, measure) for measure in JUDGES}
        for period in periods_of(seconds, asked)
    ]
    return (
        scores
        | {key: value for key, value in periods[0].items() if key not in vars(Period())}
        | {"bitrate": 8 * call.sent_bytes / seconds, "peak_bitrate": call.peak_bitrate}
        | {"delay": float(np.median(delays)) if delays else None, "periods": periods}
        | {"face_dists_samples": samples.get("face_dists", [])}
    )


def beside_the_peer(peer: TunedPeer, ours: Point, bitrate: float, period: Period) -> Point:
    """The peer's scores in our bytes, and the saving by DISTS."""
    dists, scores = ours["face_dists"], dict.fromkeys(JUDGES)
    needs = None if dists is None or not bitrate else peer.bitrate("face_dists", dists, bitrate, period)
    scores |= {measure: peer.score(measure, bitrate, period) for measure in JUDGES if ours[measure] is not None}
    return {"peer": scores, "peer_needs": needs, "dists_saving": needs and needs / bitrate}


def with_peer(subject: Subject, call: Point, weights: tuple[Weights, ...]) -> Point:
    peer, bitrate = TunedPeer(subject.clip, subject.detections, weights), call["picture_bitrate"]
    periods = [
        each | beside_the_peer(peer, each, each["picture_bitrate"], Period(each["name"], each["start"], each["end"]))
        for each in call["periods"]
    ]
    known = [measure for measure in (*JUDGES[:3], "vmaf") if call[measure] is not None]
    whole = peer.all_scores("face_vmaf" if "face_vmaf" in known else "vmaf", bitrate)
    if whole and (shown := peer.nearest(known[0], bitrate)):
        samples = peer.samples("face_dists", bitrate) if "face_dists" in known else []
        whole |= periods[0]["peer"] | {"shown": vars(shown), "face_dists_samples": samples}
    return call | {key: periods[0][key] for key in ("peer_needs", "dists_saving")} | {"peer": whole, "periods": periods}


def show_call(subject: Subject, call: Point, recording: Path, video: Path) -> list[str]:
    """Writes the video, and returns the names of the sheets beside it."""
    clip, runs = subject.clip, TunedPeer(subject.clip, subject.detections).runs
    ours = f"Lipwire, {call['picture_bitrate'] / 1000:.1f} kbit/s"
    columns = {"Source": clip.pictures(), ours: Recording(recording).pictures()}
    if call["peer"]:
        shown = Setting(**call["peer"]["shown"])
        columns[f"{MAIN_PEER}, {runs.bitrate(shown) / 1000:.1f} kbit/s"] = runs.pictures(shown)
    sheets = Sheets(video.with_suffix(""), list(columns), float(clip.frame_rate), len(subject.detections))
    write_comparison(video, clip, columns, each_row=sheets.add)
    sheets.flush()
    return sheets.names
