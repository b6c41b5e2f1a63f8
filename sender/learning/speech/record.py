"""Learns from a stream how its person talks."""

from collections import deque
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ....codec.model.avatar import Avatar
from ....codec.speech.model import Speech, Trisemes, speech_chunks
from ....codec.speech.phones import PACKET_TICKS
from ....codec.speech.visemes import SILENCE, TICKS_PER_SECOND
from ....protocol.container import Chunk
from ...speech.encoder import Heard
from ..mesh import mesh_of
from .controls import build_controls
from .training import AMPLE_SECONDS, LEARNED_SECONDS, Utterance, learn_speech, speech_seconds

KEPT_PACKETS = 1500  # three minutes
MIN_RUN_PACKETS = 6
CONTROLS_PRECISION = 0.15
STAGES = (LEARNED_SECONDS, 2 * AMPLE_SECONDS, 5 * AMPLE_SECONDS)  # seconds of speech at which it is learned afresh
SMALL_BYTES, FULL_BYTES = 4000, 25_000  # that a speech model takes, without trisemes and with them
PHONES_PER_SECOND = 8
RELEARN_GROWTH = 1.4  # when speech is needed, it is also learned afresh from this many times as much


@dataclass
class SpokenPacket:
    index: int
    phones: np.ndarray
    levels: np.ndarray
    weights: list[tuple[float, np.ndarray]]  # of the person in its tracked frames, each after its tick
    eyes: list[float]  # how far the detector found them open in those


def _has_many(trisemes: Trisemes | None) -> bool:
    return trisemes is not None and trisemes.seen[:, 3].sum() >= AMPLE_SECONDS * PHONES_PER_SECOND


class SpeechRecord:
    """The last minutes of a stream's phones, levels and tracked frames."""

    def __init__(self) -> None:
        self.packets: deque[SpokenPacket] = deque(maxlen=KEPT_PACKETS)
        self._heard: Heard | None = np.full(PACKET_TICKS, SILENCE), np.zeros((0, 0))
        self._seconds = self._learned_seconds = 0.0

    def hear(self, index: int, heard: Heard | None) -> None:
        """Its phones end with this packet's, and correct those of the one before. None if they are not known."""
        if heard is None:
            self._heard = None
            return
        phones, levels = heard
        self._heard = phones[-PACKET_TICKS:].copy(), levels
        for back, packet in zip((1, 2), reversed(self.packets)):
            if packet.index == index - back:
                packet.phones = phones[-(back + 1) * PACKET_TICKS : -back * PACKET_TICKS].copy()

    def see(self, index: int, weights: list[np.ndarray | None], eyes: list[float]) -> None:
        """`eyes` is for the frames that have weights."""
        ticks = PACKET_TICKS * (index + np.arange(len(weights)) / len(weights))
        if self._heard and (tracked := [(tick, row) for tick, row in zip(ticks, weights) if row is not None]):
            self.packets.append(SpokenPacket(index, *self._heard, tracked, eyes))
            self._seconds += np.count_nonzero(self._heard[0] != SILENCE) / TICKS_PER_SECOND

    def clear(self) -> None:
        self.packets.clear()
        self._seconds = self._learned_seconds = 0.0

    @property
    def is_complete(self) -> bool:
        """Whether nothing more would be learned from it."""
        return self._seconds >= STAGES[-1]

    def is_due(self, speech: Speech, needed_now: bool, spare_bytes: float) -> bool:
        """Whether there is enough to do better than `speech`, in the bytes that the face can spare."""
        if needed_now and not speech.can_talk:
            return True
        if needed_now and 0 < RELEARN_GROWTH * self._learned_seconds < min(self._seconds, STAGES[-1]):
            return spare_bytes >= (FULL_BYTES if speech.trisemes else SMALL_BYTES)
        known = max(
            self._learned_seconds, STAGES[1] if _has_many(speech.trisemes) else STAGES[0] if speech.network else 0
        )
        affordable = spare_bytes >= (FULL_BYTES if speech.network else SMALL_BYTES)
        return affordable and any(known < stage <= self._seconds for stage in STAGES)

    def take(self) -> list[SpokenPacket]:
        self._learned_seconds = self._seconds
        return list(self.packets)

    def put_back(self) -> None:
        """What was learned from the last that were taken will not be used."""
        self._learned_seconds = 0.0


def learned_speech(avatar: Avatar, face: np.ndarray, packets: list[SpokenPacket], max_bytes: float) -> list[Chunk]:
    part, count = avatar.model.person, avatar.model.person.weight_count
    runs = [
        [packet for _, packet in run] for _, run in groupby(enumerate(packets), lambda each: each[1].index - each[0])
    ]
    # A mode that is newer than a frame is at rest there.
    tracks = [
        np.array([np.pad(row, (0, count - len(row))) for packet in run for _, row in packet.weights]) for run in runs
    ]
    eyes = np.array([opening for packet in packets for opening in packet.eyes])
    controls = build_controls(part, mesh_of(part.layer, face), tracks, eyes)
    utterances = [
        _utterance(run, track @ controls.measure.T)
        for run, track in zip(runs, tracks)
        if len(run) >= MIN_RUN_PACKETS and run[0].levels.size
    ]
    # Trisemes from less speech add nothing to the network, and would make it wait twice as long.
    ample = speech_seconds([each.phones for each in utterances]) >= AMPLE_SECONDS
    return speech_chunks(learn_speech(controls, utterances, ample and max_bytes >= FULL_BYTES), CONTROLS_PRECISION)


def _utterance(run: list[SpokenPacket], features: np.ndarray) -> Utterance:
    times = [tick for packet in run for tick, _ in packet.weights]
    ticks = PACKET_TICKS * run[0].index + np.arange(PACKET_TICKS * len(run))
    return Utterance(
        np.column_stack([np.interp(ticks, times, feature) for feature in features.T]),
        np.concatenate([packet.phones for packet in run]),
        np.concatenate([packet.levels for packet in run]),
    )
