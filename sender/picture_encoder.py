"""A packet's picture, in five steps: analyse, propose, choose, code and learn."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..codec.framing import coded_size
from ..codec.model.avatar import Avatar
from ..codec.picture import Picture
from ..protocol.datagram import Report
from ..protocol.stream import Header
from .allocation import Allocation, Usual, size_of
from .analysis import AnalysedFrame, Analyser, Measures
from .avatars.growth import Growth
from .avatars.looks import fits_as_it_is, is_another_sitting
from .avatars.schedule import Observation
from .avatars.updates import AvatarUpdates
from .costs import BIT_PRICES, Costs, Forecast, propose, share_worth_of_pixels, worth_of_byte
from .drawing_check import MOST_WRONG, Fault
from .effort import MEASURE_PACKETS, Effort
from .learning.learner import Step
from .learning.speech.record import SpeechRecord
from .mode_decision import FOR_NEW_LOOK, Decision, Mode, choose
from .picture_coder import Order, PictureCoder
from .profile import Profile
from .protection import Protection
from .rate.corrections import Corrections, error_left
from .rate.weight_rate import RATE
from .split import (
    LEAST_FOR_PIXELS,
    LEAST_SHARE,
    Split,
    avatar_step,
    split_for_model,
    split_for_pixels,
    with_finer_weights,
)
from .tracking.model_coder import ModelCoder

MISSHAPEN = 0.05  # a frame whose drawing has a larger one is not learned from

Sections = tuple[dict[str, bytes], Usual | None]  # and what later packets should be expected to take


class State(NamedTuple):
    """What the steps made of the last packet. The next one starts from it."""

    measures: Measures | None = None  # of the last frame that the model was fitted to
    usual_error: float = 0.0  # in the structure of recent drawings
    corrections: Corrections = Corrections()
    costs: Costs = Costs()
    decision: Decision = Decision()
    split: Split = Split()
    fault: Fault = Fault.NONE  # the worst in the packet's drawings


class PictureEncoder:
    def __init__(self, header: Header, avatar: Avatar | None, profile: Profile, mean_bytes: float) -> None:
        self._profile, self._mean_bytes = profile, mean_bytes
        self._model = ModelCoder(avatar, coded_size(header)) if avatar else None
        self._analyser = Analyser(avatar is not None or profile.mode == "face", whole_picture=profile.signer)
        self._forecast, self._coder = Forecast(), PictureCoder(header, profile)
        self.updates, self.state = AvatarUpdates(profile, self._model), State()
        self._protection, self._started = Protection(), False

    def add_frame(self, picture: Picture, hands: np.ndarray | None, effort: Effort) -> None:
        """Beside real pixels, the model is fitted only to a packet's last frame."""
        self._analyser.add(picture, hands)
        if not self._started:
            self._start()
        elif effort >= Effort.LESS and not self._shows_pixels:
            self._analyser.fit(self._model)

    def encode(self, index: int, allocation: Allocation, effort: Effort) -> Sections:
        frames, measures = self._analyse(index, effort, fit_last=effort > Effort.LEAST or not self._shows_pixels)
        if not frames:
            return {"pixels": b""} if self._coder.residual.is_running else {}, None
        state = self._choose(self._propose(frames, measures, allocation), frames)
        first = self._first_look(index, allocation)
        if self.updates.is_first_unsent:
            self.state = state
            return first | {"weights": b""}, Usual()
        order = self._order(index, frames, state, allocation.without(size_of(first)), effort)
        increments = None if first else partial(self.updates.sections, index, allocation.mean_bytes)
        coded = self._coder.code(order, increments)
        self.state = state._replace(split=order.split)
        if self._coder.residual.is_finest:
            corrections = state.corrections.spent(len(coded.bodies["pixels"]), order.split.residual_bytes)
            self.state = self.state._replace(corrections=corrections)
        if coded.distortion is not None:
            self._forecast.add_pixels(coded.distortion, order.split.residual_bytes / self._mean_bytes)
        self._learn(index, frames, effort, self._protection.speech_code > 0, coded.has_newest_frame)
        weight_bytes = order.split.weight_bytes * ("weights" in coded.bodies)
        return first | coded.bodies, Usual(weight_bytes, order.split.residual_bytes * ("pixels" in coded.bodies))

    def encode_blank(self, index: int, allocation: Allocation, effort: Effort, camera_on: bool) -> Sections:
        """A packet with no picture. An avatar still travels in it, and still learns if there are frames and time."""
        seen = camera_on and effort is not Effort.NONE
        frames, measures = self._analyse(index, effort, fit_last=seen)
        frames *= seen
        state = self._choose(self._propose(frames, measures, allocation), frames) if frames else self.state
        self.state = state._replace(split=Split(state.split.step, avatar_bytes=allocation.mean_bytes))
        bodies = self._coder.code_nothing(keep_pixels=camera_on and not seen, hold=camera_on and state.decision.faulty)
        bodies |= self.updates.sections(index, allocation.mean_bytes, allocation.blank_bytes - size_of(bodies))
        self._learn(index, frames, effort, needs_speech=seen or not camera_on)
        return bodies, Usual()

    @property
    def speech_record(self) -> SpeechRecord:
        return self.updates.schedule.footage.speech

    def remember(self, picture: Picture) -> None:
        face = self._analyser.find_face(picture, afresh=True)
        self.updates.schedule.remember(picture, face, self._analyser.run)

    def on_report(self, report: Report, newest_index: int, protection: Protection) -> None:
        self._protection = protection
        self.updates.on_report(report)
        self._coder.on_report(report, newest_index)

    def request_key(self) -> None:
        self._coder.residual.request_key()

    def close(self) -> None:
        self._coder.residual.stop()
        self.updates.schedule.close()

    @property
    def _shows_pixels(self) -> bool:
        return self.state.decision.mode is not Mode.MODEL and self._coder.residual.has_shown_whole

    def _start(self) -> None:
        """If the avatar does not fit the first frame, another look may take the place of a key picture."""
        frame, self._started = self._analyser.fit(self._model, afresh=True), True
        fits = self._model and frame.fit and fits_as_it_is(self._model, frame.picture, frame.face, frame.fit)
        if not fits and (first := self.updates.start_at_once(frame, self._mean_bytes)):
            self._adopt(first)
            self._analyser.fit(self._model)

    def _first_look(self, index: int, allocation: Allocation) -> dict[str, bytes]:
        """Nothing can be drawn before the look from `_start`, so it takes all that the cap allows."""
        max_bytes = allocation.burst_bytes - allocation.mean_bytes / 2
        return self.updates.sections(index, allocation.mean_bytes, max_bytes) if self.updates.is_first_unsent else {}

    def _analyse(self, index: int, effort: Effort, fit_last: bool) -> tuple[list[AnalysedFrame], Measures | None]:
        """The packet's frames, and the measures of the last if there is time or need for them."""
        state, frames = self.state, self._analyser.take(self._model, fit_last)
        suspect = (
            state.decision.in_doubt or state.decision.faulty or any(frame.after_cut or frame.fault for frame in frames)
        )
        due = effort is Effort.FULL or not index % MEASURE_PACKETS or suspect or not state.measures
        if not (frames and fit_last and due):
            return frames, None
        last, measures = self._analyser.best_fit(frames[-1], self._model)
        return [*frames[:-1], last], measures

    def _propose(self, frames: list[AnalysedFrame], measures: Measures | None, allocation: Allocation) -> State:
        state, self._mean_bytes = self.state, allocation.mean_bytes
        self._forecast.add(allocation.mean_bytes, frames[-1])
        if measures is None:
            return state
        avatar_bytes = state.split.avatar_bytes if state.decision.mode is Mode.MODEL else allocation.mean_bytes / 2
        growth, usual = self.updates.growth, state.usual_error if state.measures else measures.structure_error
        face_error = 0.0 if self._profile.parts == "model" else measures.quality.face_error
        corrections = state.corrections.after(face_error, growth.youth)
        most_bytes = (1 - 2 * LEAST_SHARE) * allocation.mean_bytes
        left = error_left(min(corrections.bytes_at(BIT_PRICES)[state.split.step], most_bytes))
        costs = propose(measures, usual, self._forecast, growth, avatar_bytes, left, self._protection.stale_pixels)
        if self._model and measures.fault > Fault.POSE:
            self._model.tracker.restart(room_too=measures.quality.wrong > MOST_WRONG)
        costs = replace(costs, pixels=np.inf) if self._profile.parts == "model" else costs
        usual += (measures.structure_error - usual) * RATE
        return state._replace(measures=measures, usual_error=usual, corrections=corrections, costs=costs)

    def _choose(self, state: State, frames: list[AnalysedFrame]) -> State:
        if not frames[-1].fit:
            return state
        fault = max(state.measures.fault if state.measures else Fault.NONE, *(frame.fault for frame in frames))
        faulty = fault is not Fault.NONE and self._profile.parts != "model"
        decision = choose(state.decision, state.costs, self._coder.residual.is_showing, faulty)
        return state._replace(decision=decision, fault=fault)

    def _order(self, index: int, frames: list[AnalysedFrame], state: State, whole: Allocation, effort: Effort) -> Order:
        model = self._model if state.decision.mode is Mode.MODEL else None
        split = self._split(state, growth := self.updates.growth, frames)
        face_first = growth.comes_first or (growth.lacks_mean and not self._model)
        # Real pixels that started from the wrong drawing would show some of it.
        leaves_wrong_drawing = self.state.decision.mode is Mode.MODEL and state.fault > Fault.POSE
        if leaves_wrong_drawing and not any(frame.after_cut for frame in frames):
            frames = [*frames[:-1], replace(frames[-1], after_cut=True)]
        return Order(index, frames, model, split, whole, effort <= Effort.LEAST, face_first)

    def _split(self, state: State, growth: Growth, frames: list[AnalysedFrame]) -> Split:
        mean_bytes, residual = self._mean_bytes, self._coder.residual
        if state.decision.mode is Mode.MODEL and self._model:
            targets = np.array([frame.weights for frame in frames])
            weights = self._coder.weights.bytes_by_step(self._model.weight_coder, targets)
            corrections = state.corrections.bytes_at(BIT_PRICES)
            step = avatar_step(growth, weights + corrections, mean_bytes)
            split = split_for_model(mean_bytes, weights, corrections, step, residual.is_correcting)
            return split if growth.has_unsent else with_finer_weights(split, weights)
        share = share_worth_of_pixels(self._forecast, worth_of_byte(growth, state.measures), mean_bytes)
        sharpening = not (residual.is_showing and self._coder.is_settled)
        return split_for_pixels(mean_bytes, share, growth, sharpening, state.split.step)

    def _learn(
        self, index: int, frames: list[AnalysedFrame], effort: Effort, needs_speech: bool, ends_sequence: bool = False
    ) -> None:
        state, measures, growth = self.state, self.state.measures, self.updates.growth
        drawn = state.decision.mode is Mode.MODEL
        fits = drawn or growth.is_young or (measures is not None and not is_another_sitting(measures.quality))
        misshapen = fits and measures is not None and measures.shape_error > MISSHAPEN
        # The split gives nothing to an increment that is not there yet, but a young look's will get most.
        wanted = growth.is_starting or growth.is_young or (drawn and growth.price is None)
        least_bytes = self._mean_bytes * (1 - LEAST_FOR_PIXELS if wanted else LEAST_SHARE)
        observation = Observation(
            index, frames, fits or not frames, misshapen, self._mean_bytes, max(state.split.avatar_bytes, least_bytes),
            state.split.step, needs_speech, self._coder.residual.sequence, ends_sequence,
            effort > Effort.LEAST,
            measures.structure_error if measures else 0.0, measures.fault if measures else None, drawn,
        )  # fmt: skip
        if step := self.updates.learn(observation):
            self._adopt(step)

    def _adopt(self, step: Step) -> None:
        old, self._model = self._model, step.coder
        self._coder.residual.references.forget_drawings()
        if old:  # the caller holds the first avatar for the whole stream
            old.avatar.model.person.layer.release()
        if old is None or step.replaces_look or not self._model.avatar.is_coded_like(old.avatar):
            self._coder.weights.interrupt()
            self._analyser.forget_weights()
        if old and not step.replaces_look:
            self._model.tracker.continue_from(old.tracker)
            return
        self.state = self.state._replace(measures=None, decision=FOR_NEW_LOOK, corrections=Corrections())
        if not self._coder.residual.has_shown_whole:
            self._coder.residual.stop()
