"""Enrolment from recordings: the whole combined model, and how its person talks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Protocol

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture, Size, crop_to_fill, fitted_size
from ...codec.speech.levels import LevelMeter
from ...codec.speech.sound import TICK_SAMPLES
from ...protocol.errors import LipwireError
from ...protocol.limits import MAX_CODED_PIXELS, MAX_SIDE
from ..learning.shots import Shot, most_typical, varied
from ..learning.speech.controls import build_controls
from ..learning.speech.training import Utterance, learn_speech
from ..tracking import face_points as points
from ..tracking.vision import FaceFinder, Segmenter
from .build import ROUNDS, learn_appearance, learn_motion
from .tiers import in_tiers

MAX_FRAMES = 9000  # more than five minutes adds little
LEAST_FACES, MOST_SHOTS = 8, 300


class Clip(Protocol):
    @property
    def size(self) -> Size: ...
    @property
    def frame_rate(self) -> Fraction: ...
    def pictures(self) -> Iterator[Picture]: ...
    def sound(self) -> Iterator[np.ndarray]: ...


class Progress(Protocol):
    def __call__(self, stage: str, total: float | None) -> Callable[[], None]:
        """Start a stage, and give the function that marks each step of it."""


@dataclass(frozen=True)
class SurveyedClip:
    """A clip, with what a first look at it found."""

    clip: Clip
    size: Size
    faces: list[np.ndarray | None]
    phones: np.ndarray
    levels: np.ndarray

    def frames(self) -> Iterator[tuple[Picture, np.ndarray | None]]:
        return zip((crop_to_fill(picture, self.size) for picture in self.clip.pictures()), self.faces)


def survey(clips: list[Clip], hear: Callable[[np.ndarray], np.ndarray], progress: Progress) -> list[SurveyedClip]:
    size, finder = fitted_size(clips[0].size, MAX_CODED_PIXELS, MAX_SIDE), FaceFinder()
    found, left, tick = [], MAX_FRAMES, progress("finding the face", None)
    for clip in clips:
        faces: list[np.ndarray | None] = []
        for picture in islice(clip.pictures(), left):
            faces.append(points.on_mesh((finder.find if faces else finder.find_afresh)(crop_to_fill(picture, size))))
            tick()
        left -= len(faces)
        if sum(face is not None for face in faces) > 1:
            found.append((clip, faces))
    if sum(face is not None for _, faces in found for face in faces) < LEAST_FACES:
        raise LipwireError("found no face in the footage; record someone facing the camera in good light")
    # Heard as one stream, as a call is: afresh for each short clip, the room's noise would pass for speech.
    sounds = [_sound_of(clip, len(faces) / float(clip.frame_rate)) for clip, faces in found]
    joined, cuts = np.concatenate(sounds), np.cumsum([len(sound) for sound in sounds[:-1]], dtype=int) // TICK_SAMPLES
    heard = zip(found, np.split(hear(joined), cuts), np.split(LevelMeter().of(joined), cuts))
    return [SurveyedClip(clip, size, faces, phones, levels) for (clip, faces), phones, levels in heard]


def _sound_of(clip: Clip, seconds: float) -> np.ndarray:
    parts, count = [np.zeros(0, np.float32)], 0
    for samples in clip.sound():
        parts.append(samples)
        if (count := count + len(samples)) > seconds * 16000:
            break
    return np.concatenate(parts)


def faces_of(takes: list[SurveyedClip]) -> np.ndarray:
    return np.array([face for take in takes for face in take.faces if face is not None])


def gather_shots(takes: list[SurveyedClip], wanted: set[int]) -> list[Shot]:
    """By their places among the frames that have a face."""
    segmenter = Segmenter()
    with_face = ((picture, face) for take in takes for picture, face in take.frames() if face is not None)
    return [Shot(p, face, segmenter.matte(p)) for place, (p, face) in enumerate(with_face) if place in wanted]


def _usual(faces: np.ndarray) -> np.ndarray:
    """The places of faces near the usual size and position; the rest are other people or other framings."""
    widths, centres = points.face_width(faces), faces[..., :2].mean(1)
    width = np.median(widths)
    near = (
        np.linalg.norm(centres - centres[np.abs(centres - np.median(centres, 0)).sum(1).argmin()], axis=1) < 1.2 * width
    )
    usual = np.flatnonzero(near & (np.abs(np.log(widths / width)) < 0.4))
    return usual if len(usual) >= LEAST_FACES else np.arange(len(faces))


def utterances_of(takes: list[SurveyedClip], features: list[np.ndarray]) -> list[Utterance]:
    heard = ((take, run) for take, run in zip(takes, features) if min(len(take.phones), len(take.levels)) > 10)
    return [Utterance.of(run, float(take.clip.frame_rate), take.phones, take.levels) for take, run in heard]


def enrol_footage(takes: list[SurveyedClip], progress: Progress) -> tuple[Avatar, Shot]:
    """The avatar, and one of its shots."""
    faces = faces_of(takes)
    usual = _usual(faces)
    tick = progress("learning the model", len(ROUNDS))
    shots = gather_shots(takes, set(usual[varied(faces[usual], MOST_SHOTS)].tolist()))
    (coder, price), sample = learn_appearance(shots, tick), most_typical(shots)
    del shots
    tick = progress("learning its motion", sum(len(take.faces) for take in takes))
    draft = learn_motion(coder, price, (take.frames() for take in takes), sample.face, tick)
    usual_eyes = np.median(points.eye_opening(faces))
    eyes = np.array([usual_eyes if f is None else points.eye_opening(f) for take in takes for f in take.faces])
    controls = build_controls(draft.avatar.model.person, draft.mesh, draft.runs, eyes)
    utterances = utterances_of(takes, [run @ controls.measure.T for run in draft.runs])
    return in_tiers(draft.avatar, learn_speech(controls, utterances)), sample
