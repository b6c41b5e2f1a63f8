"""A packet's picture: analyse each frame, decide the mode, allocate the bytes, and code each part."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..codec.model.avatar import Avatar
from ..codec.picture import Picture, Planes, Size, signed
from ..codec.residual.patches import MaskKind, mask_grid, masked
from ..protocol.datagram import Report
from ..protocol.packet import PACKET_SECONDS
from .allocation import (
    SECTION_OVERHEAD_BYTES,
    Allocation,
    Demands,
    PictureSections,
    size_of,
    spare_for_avatar,
    split,
)
from .analysis import AnalysedFrame, Analyser, frames_between
from .avatars.transfer import AvatarSender
from .avatars.updates import AvatarUpdates, Delivery
from .mode_decision import Mode, ModeDecision, Trigger
from .model_trials import ModelTrials
from .profile import Profile
from .rate.weight_rate import LOSSY, finest_step, refresh_period
from .residual.encoder import ResidualEncoder, Signal
from .tracking.fit_quality import face_distortion
from .tracking.model_coder import ModelCoder

KEY_PACKETS = 6  # a good key picture takes the bytes of this many packets
BLANK_BURST_BYTES = 60  # so that a symbol fits now and then, even at the lowest rate


class PictureEncoder:
    def __init__(
        self, size: Size, frame_rate: Fraction, avatar: Avatar | None, profile: Profile, mean_bytes: float
    ) -> None:
        self._profile = profile
        self._every_packet_has_frames = frame_rate * PACKET_SECONDS >= 1
        self._coder = ModelCoder(avatar, size) if avatar else None
        self.avatar_number = 0
        self._analyser = Analyser(find_faces=avatar is not None or profile.mode == "face")
        self.decision = ModeDecision(profile, mean_bytes)
        self.updates, self.transfer = AvatarUpdates(size, profile, self._coder), AvatarSender()
        self._trials = ModelTrials(self.decision, self.updates)
        self._residual = ResidualEncoder(size, profile)
        self._frames: list[AnalysedFrame] = []
        self._previous: AnalysedFrame | None = None
        self._skipped: list[Picture] = []
        self._all_cells = np.ones(mask_grid(size)[::-1], bool)
        self._started = False
        self._first_increment_unsent = False

    def add_frame(self, picture: Picture, hands: np.ndarray | None = None) -> None:
        decision = self.decision
        # Real pixels need no landmarks, and a model that is not in use is fitted only to a packet's first frame.
        roughly = decision.mode is Mode.PIXELS and bool(self._frames)
        frame = self._analyser.analyse(picture, hands, afresh=not self._started, roughly=roughly)
        if not self._frames:
            frame = self._consider_model(frame)
        handing_over = decision.mode is Mode.HANDOVER and self._residual.last_mask != MaskKind.WHOLE
        if self._coder and (decision.mode is Mode.MODEL or handing_over):
            weights = self._coder.track(picture, frame.face)
            frame = replace(frame, weights=weights, parameters=self._coder.tracker.parameters)
        if self._previous:
            self._frames += frames_between(self._previous, frame, self._skipped)
        self._frames.append(frame)
        self._previous, self._skipped = frame, []

    def repeat_frame(self) -> None:
        self._frames.append(replace(self._frames[-1], after_cut=False))

    def skip_frame(self, picture: Picture) -> None:
        """A frame that there is no time to track. One that is tracked must follow it in the packet."""
        if self._previous is None:
            self.add_frame(picture)
        else:
            self._skipped.append(picture)

    def drop_frames(self) -> None:
        self._frames.clear()
        self._previous, self._skipped = None, []

    def remember(self, picture: Picture) -> None:
        self.updates.remember(picture, self._analyser.find_face(picture, afresh=True))

    def on_report(self, report: Report, loss: float, round_trip_packets: int) -> None:
        self.decision.loss, self.decision.round_trip_packets = loss, round_trip_packets
        self.transfer.on_report(report)
        self._residual.on_report(loss, report.wants_key, round_trip_packets)

    def request_key(self) -> None:
        self._residual.request_key()

    def hold(self) -> None:
        self._residual.hold()

    def hurry(self) -> None:
        self._residual.hurry()

    def encode_blank(self, index: int, allocation: Allocation) -> PictureSections:
        """A packet with no picture. An avatar still travels in it, and still learns if the camera is on."""
        frames, self._frames, sections = self._frames, [], PictureSections()
        self._residual.stop()
        if self._coder:
            self._coder.weights.interrupt()
        if frames:
            self._decide(frames, allocation)
            if self.updates.wants_new_day(frames[0]):
                self.updates.start_new_day(frames[0], None, allocation.mean_bytes)
        self._code_avatar(
            sections, index, allocation, min(allocation.mean_bytes + BLANK_BURST_BYTES, allocation.max_bytes)
        )
        self.decision.packets_to_trial -= 1
        self.updates.advance(self._uses_todays_model or not frames, allocation.mean_bytes, needs_speech=True)
        self._adopt_delivered()
        return sections

    def encode(self, index: int, allocation: Allocation) -> PictureSections:
        frames, self._frames, self.decision.mean_bytes = self._frames, [], allocation.mean_bytes
        sections, residual = PictureSections(), self._residual
        if not frames:
            sections.bodies |= {"pixels": b""} if residual.running else {}
            return sections
        if self._first_increment_unsent:  # nothing can be drawn before it, so it takes all that the cap allows
            self._code_avatar(sections, index, allocation, allocation.burst_bytes - int(allocation.mean_bytes / 2))
            self._first_increment_unsent = self.updates.increments.unsent_bytes > 0
            if self._first_increment_unsent:
                return replace(sections, bodies=sections.bodies | {"weights": b""})

        self._decide(frames, allocation)
        in_model = self.decision.mode is Mode.MODEL
        if in_model or self.decision.makes_avatar_wait:
            self.updates.speech.see(index, [frame.parameters for frame in frames])
        demands = self._demands(in_model)
        weights = self._code_weights(sections, index, frames, split(allocation, demands).weight_bytes, allocation)
        parts = split(allocation, demands, sections.usual_weight_bytes if in_model else 0, residual.running)
        free_bytes = allocation.max_bytes - size_of(sections.bodies) - SECTION_OVERHEAD_BYTES
        if parts.residual is None or (in_model and weights is None):
            residual.stop()
        else:
            self._code_residual(sections, index, frames, weights, replace(parts.residual, max_bytes=free_bytes))
        if "symbols" not in sections.bodies:
            spare = spare_for_avatar(allocation, size_of(sections.bodies))
            if (for_increments := parts.increment_bytes(index)) is not None:
                self._code_avatar(sections, index, allocation, min(spare, for_increments))
            else:
                self._code_parcel(sections, min(spare, parts.max_avatar_bytes))

        self.decision.packets_to_trial -= 1
        self._consider_new_day(frames, index)
        self.updates.advance(self._uses_todays_model, parts.growth_bytes, self.decision.loss > LOSSY, demands.doubtful)
        self._adopt_delivered()
        return sections

    def close(self) -> None:
        self._residual.stop()
        self.updates.close()

    @property
    def _uses_todays_model(self) -> bool:
        return self.decision.mode is Mode.MODEL and self.decision.avatar_is_todays

    def _demands(self, in_model: bool) -> Demands:
        decision, updates = self.decision, self.updates
        waiting = decision.makes_avatar_wait and not in_model
        return Demands(
            in_model,
            decision.needs_residual(self._residual.running),
            updates.is_growing,
            self.transfer.busy,
            updates.is_starting,
            promising=waiting and decision.is_promising,
            doubtful=waiting and not decision.is_promising,
        )

    def _consider_model(self, frame: AnalysedFrame) -> AnalysedFrame:
        first_frame, self._started = not self._started, True
        if not self._residual.holding:
            frame = self._try_model(frame)
        unfit = not self._uses_todays_model
        if first_frame and unfit and (first := self.updates.start_at_once(frame, self.decision.mean_bytes)):
            self._adopt(first)
            self._first_increment_unsent = True
            frame = self._try_model(frame)
        return frame

    def _try_model(self, frame: AnalysedFrame) -> AnalysedFrame:
        before = self.decision.mode
        frame = self._trials.consider(self._coder, frame, self._residual.running)
        if before is not Mode.MODEL and self.decision.mode is Mode.MODEL:
            self._residual.restart(correcting=True)
        return frame

    def _decide(self, frames: list[AnalysedFrame], allocation: Allocation) -> None:
        last, decision, residual = frames[-1], self.decision, self._residual
        if self._coder is None:
            return
        if last.weights is None or frames[0].weights is None:
            decision.fire(Trigger.PIXELS_SENT)
        elif decision.mode is Mode.MODEL and not decision.skips_measuring():
            quality, difference = self._coder.measure(last.picture, last.face, last.weights, decision.masked_cells)
            # A call's key picture is spread over several packets in any case.
            key_is_cheap = self._profile.has_feedback or allocation.max_bytes > KEY_PACKETS * self.decision.mean_bytes
            decision.after_fit(quality, key_is_cheap or not residual.running or residual.key_is_next)
            if decision.mode is Mode.MODEL:  # a hand in front of the person is not for the avatar to learn
                self.updates.observe(frames, masked(difference, ~quality.foreign), self._coder)
            else:
                residual.restart(correcting=False)

    def _consider_new_day(self, frames: list[AnalysedFrame], index: int) -> None:
        last, coded, sequence = frames[-1], self._residual.coded, self._residual.sequence
        if self._uses_todays_model or self.decision.may_come_to_fit:
            return
        if index % 2:
            self.updates.remember(frames[0].picture, frames[0].face)
        if self.updates.wants_new_day(last) and self.decision.mode is Mode.PIXELS and len(frames) > 1:
            last = replace(last, face=self._analyser.find_face(last.picture, afresh=False))
        if not self.updates.wants_new_day(last):
            return
        if not self._profile.has_feedback or self.decision.mode is Mode.MODEL or (sequence and sequence.full):
            self.updates.start_new_day(last, None, self.decision.mean_bytes)
        elif sequence and coded and coded.frame == len(frames) - 1:
            self.updates.start_new_day(last, sequence, self.decision.mean_bytes)

    def _code_weights(
        self, sections: PictureSections, index: int, frames: list[AnalysedFrame], aim: float, allocation: Allocation
    ) -> np.ndarray | None:
        if (coder := self._coder) is None:
            return None
        if self.decision.mode is Mode.PIXELS:
            coder.weights.interrupt()
            return None
        period = (
            refresh_period(allocation.mean_bytes, self.decision.loss, self._profile)
            if self._every_packet_has_frames
            else 1
        )
        max_bytes = allocation.burst_bytes - size_of(sections.bodies) - SECTION_OVERHEAD_BYTES
        targets, finest = np.array([frame.weights for frame in frames]), finest_step(self.decision.squared_error)
        if (coded := coder.weights.code(index, targets, aim, max_bytes, finest, period)) is None:
            return None
        sections.bodies["weights"], sections.usual_weight_bytes = coded.data, coder.weights.usual_bytes
        return coded.weights

    def _code_residual(
        self,
        sections: PictureSections,
        index: int,
        frames: list[AnalysedFrame],
        weights: np.ndarray | None,
        allocation: Allocation,
    ) -> None:
        cut = max((place for place, frame in enumerate(frames) if frame.after_cut), default=None)
        # A correction that is lost leaves the model, so only whole pictures are worth sending twice.
        protected = self.decision.mode is not Mode.MODEL
        plan, signals = self._residual.plan(index, len(frames), allocation, cut, protected), []
        for place in plan.frames:
            if self.decision.mode is Mode.MODEL and self._coder and weights is not None:
                signals.append(self._correction(frames[place], self._coder.draw(weights[place])))
            else:
                signals.append(Signal(signed(frames[place].picture), self._all_cells))
        sections.bodies["pixels"] = self._residual.encode(plan, signals)
        sections.residual_running = self._residual.running
        if coded := self._residual.coded:
            self.decision.after_coding(face_distortion(coded.error, frames[coded.frame].face))

    def _correction(self, frame: AnalysedFrame, drawn: Planes) -> Signal:
        cells = self.decision.masked_cells
        assert cells is not None
        cells = cells if frame.hands is None else cells | frame.hands
        return Signal(tuple(real - model for real, model in zip(signed(frame.picture), masked(drawn, ~cells))), cells)

    def _code_avatar(self, sections: PictureSections, index: int, allocation: Allocation, max_bytes: float) -> None:
        """Increments come before whole avatars, since they are of use at once."""
        bodies = self.updates.increments.sections(index, max_bytes, allocation.mean_bytes)
        sections.bodies |= bodies
        if not bodies:
            self._code_parcel(sections, max_bytes)

    def _code_parcel(self, sections: PictureSections, max_bytes: float) -> None:
        if parcel := self.transfer.section(int(max_bytes - SECTION_OVERHEAD_BYTES)):
            sections.bodies["parcel"] = parcel

    def _adopt_delivered(self) -> None:
        if delivery := self.updates.delivered():
            self._adopt(delivery)
        # A whole avatar is for later calls, unless this one has no other.
        if self.transfer.delivered and self._coder is None:
            self.avatar_number = self.transfer.delivered

    def _adopt(self, delivery: Delivery) -> None:
        if self._coder and not delivery.starts_day:
            delivery.coder.continue_from(self._coder)
        else:
            self.decision.fire(Trigger.AVATAR_REPLACED)
            self._previous = None
            if self._residual.last_mask != MaskKind.WHOLE:
                self._residual.restart(correcting=False)
        self.avatar_number, self._coder = delivery.number, delivery.coder
