"""A packet's picture: analyse each frame, weigh the model against real pixels, share the bytes, code, and learn."""

from dataclasses import replace

import numpy as np

from ..codec.framing import coded_size
from ..codec.model.avatar import Avatar
from ..codec.picture import Picture, Planes, signed
from ..codec.residual.patches import MaskKind, mask_grid, masked
from ..protocol.datagram import Report
from ..protocol.packet import PACKET_SECONDS, WINDOW_PACKETS
from ..protocol.stream import Header
from .allocation import (
    LEAST_FOR_AVATAR,
    SECTION_OVERHEAD_BYTES,
    Allocation,
    PictureSections,
    Split,
    size_of,
    split_for_model,
    split_for_pixels,
)
from .analysis import AnalysedFrame, Analyser, frames_between
from .avatars.framing import is_framed_like
from .avatars.looks import is_another_sitting
from .avatars.transfer import AvatarSender
from .avatars.updates import AvatarUpdates, Delivery
from .costs import HORIZON_PACKETS, MAX_CREDIT, PIXEL_EXPONENT, Costs, step_at, worth_of_byte
from .distortion import distortion, motion_between, structure_error
from .mode_decision import Mode, ModeDecision, PixelForecast, model_cost
from .profile import Profile
from .rate.weight_rate import CLEAN, FIRST_STEP, LOSSY, WeightEncoder, refresh_period
from .residual.correction_rate import CorrectionRate
from .residual.encoder import ResidualEncoder, Signal
from .tracking.fit_quality import FitQuality
from .tracking.model_coder import ModelCoder

BLANK_BURST_BYTES = 60  # so that a symbol fits now and then, even at the lowest rate
LEAST_AVATAR_BYTES = 46  # in a packet beside real pixels, so that its headers are not most of it
MISSHAPEN = 0.05  # a frame whose drawing has a larger shape error is not learned from
LOST_TRACK = 0.02  # the shape error from which a fit starts afresh, since one that has gone wrong can stay so
YOUNG_BLUR = 0.1  # the structure error that a look has from blur alone, until its first increments mend it
KEY_PACKETS = 7  # whose bytes make a key picture that is fit to replace the model
SETTLED_PACKETS = 14  # after a key picture, by when real pixels are as good as they will be


class PictureEncoder:
    def __init__(self, header: Header, avatar: Avatar | None, profile: Profile, mean_bytes: float) -> None:
        size, self._profile, self._mean_bytes = coded_size(header), profile, mean_bytes
        self._every_packet_has_frames = header.frame_rate * PACKET_SECONDS >= 1
        self._coder = ModelCoder(avatar, size) if avatar else None
        self.avatar_number = 0
        self._analyser = Analyser(find_faces=avatar is not None or profile.mode == "face")
        self.decision, self._forecast = ModeDecision(), PixelForecast()
        self.updates, self.transfer = AvatarUpdates(profile, self._coder), AvatarSender()
        self._weights, self._corrections = WeightEncoder(header.version), CorrectionRate()
        self._residual = ResidualEncoder(size, profile)
        self._frames: list[AnalysedFrame] = []
        self._previous: AnalysedFrame | None = None
        self._skipped: list[Picture] = []
        self._last_luma: np.ndarray | None = None  # of the last packet
        self._all_cells = np.ones(mask_grid(size)[::-1], bool)
        self._quality: FitQuality | None = None  # of the model's last fit that was measured
        self.costs, self.split = Costs(), Split(FIRST_STEP, 0, 0, 0)
        self._loss = self._avatar_credit = self._correction_gain = 0.0
        self._packets, self._started, self._first_increment_unsent, self._healing = 0, False, False, False

    def add_frame(self, picture: Picture, hands: np.ndarray | None = None) -> None:
        # Real pixels need no landmarks, and a model that is not in use is fitted only to a packet's first frame.
        roughly = self.decision.mode is Mode.PIXELS and bool(self._frames)
        frame = self._analyser.analyse(picture, hands, afresh=not self._started, roughly=roughly)
        if self.decision.mode is not Mode.MODEL and not self._frames and not self._residual.holding:
            frame = self._try_model(frame)
            misfits = not self._started and not self._fits_at_once(frame)
            if misfits and (first := self.updates.start_at_once(frame, self._mean_bytes)):
                self._adopt(first)
                self._first_increment_unsent, frame = True, self._try_model(frame)
        if frame.fit is None and self._draws_model:
            frame = self._tracked(frame)
        if self._previous:
            self._frames += frames_between(self._previous, frame, self._skipped)
        self._frames.append(frame)
        self._previous, self._skipped, self._started = frame, [], True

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
        self._loss, self._healing = loss, report.wants_weights
        self.transfer.on_report(report)
        self._residual.on_report(loss, report.wants_key, round_trip_packets)

    @property
    def needs_phones(self) -> bool:
        """Beside pictures they only cover for loss."""
        return self._loss >= CLEAN or not self._profile.has_feedback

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
        self._weights.interrupt()
        self.split = replace(self.split, avatar_bytes=allocation.mean_bytes)
        if frames and self.decision.mode is Mode.MODEL:
            self._weigh(frames[-1])
        self._code_avatar(sections, index, min(allocation.mean_bytes + BLANK_BURST_BYTES, allocation.max_bytes))
        self._learn(index, frames, needs_speech=True)
        return sections

    def encode(self, index: int, allocation: Allocation) -> PictureSections:
        frames, self._frames, self._mean_bytes = self._frames, [], allocation.mean_bytes
        sections, residual = PictureSections(), self._residual
        if not frames:
            sections.bodies |= {"pixels": b""} if residual.running else {}
            return sections
        if self._first_increment_unsent:  # nothing can be drawn before it, so it takes all that the cap allows
            self._code_avatar(sections, index, allocation.burst_bytes - int(allocation.mean_bytes / 2))
            self._first_increment_unsent = self.updates.increments.unsent_bytes > 0
            if self._first_increment_unsent:
                return replace(sections, bodies=sections.bodies | {"weights": b""})

        targets = self._choose_mode(frames)
        self.split = self._share(allocation.mean_bytes, targets)
        weights = self._code_weights(sections, index, targets, allocation)
        if not self.split.residual_bytes or (self.decision.mode is Mode.MODEL and weights is None):
            residual.stop()
        else:
            self._code_residual(sections, index, frames, weights, allocation)
        if "symbols" not in sections.bodies and not self._saves_for_key(allocation):
            self._code_spare(sections, index, allocation)
        self._learn(index, frames, needs_speech=self._loss > LOSSY)
        return sections

    def close(self) -> None:
        self._residual.stop()
        self.updates.close()

    @property
    def _draws_model(self) -> bool:
        handing_over = self.decision.mode is Mode.HANDOVER and self._residual.last_mask != MaskKind.WHOLE
        return self.decision.mode is Mode.MODEL or handing_over

    @property
    def _fits(self) -> bool:
        """Whether the avatar's look is this sitting's, or is near enough to be in use."""
        if self.decision.mode is Mode.MODEL or self.updates.is_young:
            return True
        return self._quality is not None and not is_another_sitting(self._quality)

    def _fits_at_once(self, frame: AnalysedFrame) -> bool:
        coder, quality = self._coder, self._quality
        if coder is None or quality is None or is_another_sitting(quality):
            return False
        face = coder.in_model_frame(frame.picture, frame.face)[1]
        return face is None or is_framed_like(coder.avatar.model.person.layer, face)

    @property
    def _horizon(self) -> float:
        return HORIZON_PACKETS if self._profile.has_feedback else min(self._packets + WINDOW_PACKETS, HORIZON_PACKETS)

    @property
    def _worth_of_byte(self) -> float:
        price, quality = self.updates.price, self._quality
        return worth_of_byte(price, self._horizon, quality.squared_error) if price and quality else 0.0

    def _tracked(self, frame: AnalysedFrame) -> AnalysedFrame:
        fit = self._coder.track(frame.picture, frame.face) if self._coder else None
        return replace(frame, weights=fit.sent if fit else None, fit=fit)

    def _try_model(self, frame: AnalysedFrame) -> AnalysedFrame:
        if not self._started:
            self._forecast.add(self._mean_bytes, None, frame.face)
        self._weigh(frame := self._tracked(frame))
        if self.decision.mode is Mode.MODEL:
            self._residual.restart(correcting=True)
        return frame

    def _weigh(self, frame: AnalysedFrame) -> None:
        """Measures the model on this frame, and lets the mode follow."""
        if self._coder is None or frame.fit is None:
            return
        self._quality, drawn = self._coder.measure(frame.picture, frame.face, frame.fit)
        self._corrections.add(self._quality)
        compared = signed(frame.picture)[0], drawn[0], None if self._profile.signer else frame.face
        bare, structure = distortion(*compared), max(structure_error(*compared) - YOUNG_BLUR * self.updates.youth, 0)
        for_avatar = self.split.avatar_bytes if self.decision.mode is Mode.MODEL else self._mean_bytes / 2
        credit = MAX_CREDIT * max(self.updates.youth, min(self._worth_of_byte * for_avatar / MAX_CREDIT, 1))
        shape_error = self._analyser.shape_error(drawn)
        cost = model_cost(bare - self._correction_gain, shape_error, structure, self._quality) - credit
        self.costs = Costs(cost, self._forecast.cost(self._loss), bare, shape_error)
        if cost > self.costs.pixels and shape_error > LOST_TRACK:
            self._coder.tracker.restart()
        pixels = np.inf if self._profile.parts == "model" else self.costs.pixels
        self.decision.choose(cost, pixels, self._residual.running)

    def _choose_mode(self, frames: list[AnalysedFrame]) -> np.ndarray | None:
        """Returns the weights to send, if the model is drawn."""
        last, before, self._last_luma = frames[-1], self._last_luma, frames[-1].picture.y
        motion = None if before is None else motion_between(before, last.picture.y)
        self._forecast.add(self._mean_bytes, motion, last.face)
        if any(frame.weights is None for frame in frames) or not self._draws_model:
            self.decision.pixels_sent()
            return None
        if self.decision.mode is Mode.MODEL:
            self._weigh(last)
            if self.decision.mode is not Mode.MODEL:
                self._residual.restart(correcting=False, urgent=True)
        return np.array([frame.weights for frame in frames])

    def _share(self, mean_bytes: float, targets: np.ndarray | None) -> Split:
        updates, price = self.updates, self.updates.price
        waiting = bool(updates.increments.unsent_bytes or self.transfer.busy)
        if self.decision.mode is Mode.MODEL and self._coder and targets is not None:
            weights = self._weights.bytes_by_step(self._coder.weight_coder, targets)
            corrections = self._corrections.bytes_by_step() * (self._profile.parts != "model")
            avatar_step = step_at(price, self._horizon) if price else FIRST_STEP if waiting or updates.youth else None
            if avatar_step is None and updates.is_urgent:  # half of the bytes are kept for its first increment
                avatar_step = min(FIRST_STEP, int((weights + corrections > mean_bytes / 2).sum()))
            return split_for_model(mean_bytes, weights, corrections, avatar_step, self._residual.running)
        worth = PIXEL_EXPONENT * self._forecast.distortion / (self._worth_of_byte + 1e-9)
        sharpening = not self._residual.running or self._residual.age < SETTLED_PACKETS
        if not waiting or (sharpening and not updates.is_starting):
            split = split_for_pixels(mean_bytes, None)
        else:
            split = split_for_pixels(mean_bytes, 0 if updates.is_starting else worth)
        return replace(split, step=self.split.step)

    def _code_weights(
        self, sections: PictureSections, index: int, targets: np.ndarray | None, allocation: Allocation
    ) -> np.ndarray | None:
        if self._coder is None or targets is None:
            self._weights.interrupt()
            return None
        loss = max(self._loss, CLEAN * self._healing)
        period = refresh_period(allocation.mean_bytes, loss, self._profile) if self._every_packet_has_frames else 1
        max_bytes = allocation.burst_bytes - size_of(sections.bodies) - SECTION_OVERHEAD_BYTES
        if self.decision.mode is Mode.HANDOVER:  # finer weights for a wrong face would only delay its key picture
            max_bytes = min(max_bytes, int(allocation.mean_bytes / 3))
        coded = self._weights.code(self._coder.weight_coder, index, targets, self.split.step, max_bytes, period)
        if coded is None:
            return None
        sections.bodies["weights"], sections.usual_weight_bytes = coded.data, self.split.weight_bytes
        return coded.weights

    def _code_residual(
        self,
        sections: PictureSections,
        index: int,
        frames: list[AnalysedFrame],
        weights: np.ndarray | None,
        whole: Allocation,
    ) -> None:
        # After a burst, increments and the residual slow down alike.
        split, correcting = self.split, self.decision.mode is Mode.MODEL
        pace = max(0.0, whole.steady_bytes - split.weight_bytes) / (split.residual_bytes + split.avatar_bytes)
        free_bytes = whole.max_bytes - size_of(sections.bodies) - SECTION_OVERHEAD_BYTES
        lent = not correcting and split.avatar_bytes > split.residual_bytes / 2
        allocation = Allocation(split.residual_bytes, pace * split.residual_bytes, free_bytes, lent=lent)
        cut = max((place for place, frame in enumerate(frames) if frame.after_cut), default=None)
        # A correction that is lost leaves the model, so only whole pictures are worth sending twice.
        plan = self._residual.plan(index, len(frames), allocation, cut, protected=not correcting)
        coder = self._coder if correcting else None
        drawn = {place: coder.draw(weights[place]) if coder and weights is not None else None for place in plan.frames}
        signals = [self._signal(frames[place], model) for place, model in drawn.items()]
        sections.bodies["pixels"] = self._residual.encode(plan, signals)
        sections.usual_residual_bytes = split.residual_bytes * self._residual.running
        if (coded := self._residual.coded) and self._residual.age >= SETTLED_PACKETS:
            frame, model = frames[coded.frame], drawn[coded.frame]
            real, cells = signed(frame.picture)[0], signals[plan.frames.index(coded.frame)].cells
            if model is None:
                self._forecast.correct(
                    distortion(real, coded.luma, frame.face), split.residual_bytes / whole.mean_bytes
                )
            else:
                corrected = distortion(real, coded.luma + masked(model[:1], ~cells)[0], frame.face)
                self._correction_gain += (self.costs.distortion - corrected - self._correction_gain) / SETTLED_PACKETS

    def _signal(self, frame: AnalysedFrame, drawn: Planes | None) -> Signal:
        """With nothing `drawn`, the whole picture."""
        real = signed(frame.picture)
        if drawn is None or self._quality is None:
            return Signal(real, self._all_cells)
        hands = ~self._all_cells if frame.hands is None else frame.hands
        worthwhile = self._corrections.cells(self.split.step) | hands
        cells = self._quality.cells & worthwhile | hands
        corrections = masked(tuple(a - b for a, b in zip(real, drawn)), worthwhile)
        return Signal(tuple(a + b for a, b in zip(corrections, masked(drawn, cells))), cells)

    def _saves_for_key(self, allocation: Allocation) -> bool:
        """Bytes that are left unspent stay free under the cap. Urgent increments need them more."""
        wanted = min(KEY_PACKETS * allocation.mean_bytes, self._profile.max_packet_bytes - allocation.mean_bytes)
        return self.decision.in_doubt and not self.updates.is_urgent and allocation.max_bytes < wanted

    def _code_spare(self, sections: PictureSections, index: int, allocation: Allocation) -> None:
        """Beside the model, the avatar takes all that is left, which is what fills the cap."""
        before, spare = size_of(sections.bodies), allocation.spare_bytes
        if self.decision.mode is Mode.MODEL:
            self._code_avatar(sections, index, spare - before)
            return
        self._avatar_credit = min(
            self._avatar_credit + self.split.avatar_bytes, 2 * max(allocation.mean_bytes, LEAST_AVATAR_BYTES)
        )
        free_bytes = allocation.max_bytes - allocation.mean_bytes / 3 - before
        self._code_avatar(
            sections, index, min(self._avatar_credit, free_bytes) if self._avatar_credit >= LEAST_AVATAR_BYTES else 0
        )
        self._avatar_credit -= size_of(sections.bodies) - before

    def _code_avatar(self, sections: PictureSections, index: int, max_bytes: float) -> None:
        """Increments come before whole avatars, since they are of use at once."""
        bodies = self.updates.increments.sections(index, max_bytes, self._mean_bytes)
        sections.bodies |= bodies
        if not bodies and (parcel := self.transfer.section(int(max_bytes - SECTION_OVERHEAD_BYTES))):
            sections.bodies["parcel"] = parcel

    def _learn(self, index: int, frames: list[AnalysedFrame], needs_speech: bool) -> None:
        updates, self._packets = self.updates, self._packets + 1
        if not self._residual.running or self.decision.mode is not Mode.MODEL:
            self._correction_gain = 0.0
        if frames:
            misshapen = self._fits and self.costs.shape_error > MISSHAPEN
            updates.observe(index, frames, None if misshapen else frames[-1 if frames[-1].fit else 0])
            self._consider_new_look(frames)
        unpriced = updates.price is None and self.decision.mode is Mode.MODEL
        for_avatar = max(self.split.avatar_bytes, self._mean_bytes * (0.7 if unpriced else LEAST_FOR_AVATAR))
        updates.advance(self._fits or not frames, for_avatar, self.split.step, needs_speech)
        if updates.is_urgent:
            self.decision.forgive()
        if delivery := updates.delivered():
            self._adopt(delivery)
        # A whole avatar is for later calls, unless this one has no other.
        if self.transfer.delivered and self._coder is None:
            self.avatar_number = self.transfer.delivered

    def _consider_new_look(self, frames: list[AnalysedFrame]) -> None:
        last, coded, sequence = frames[-1], self._residual.coded, self._residual.sequence
        if self.updates.wants_new_look(last) and self.decision.mode is Mode.PIXELS and len(frames) > 1:
            last = replace(last, face=self._analyser.find_face(last.picture, afresh=False))
        if not self.updates.wants_new_look(last):
            return
        if not (self._profile.has_feedback and sequence) or sequence.full:
            self.updates.start_look(last, None, int(WINDOW_PACKETS * self._mean_bytes))
        elif coded and coded.frame == len(frames) - 1:
            self.updates.start_look(last, sequence, 0)

    def _adopt(self, delivery: Delivery) -> None:
        if self._coder is None or not delivery.coder.avatar.is_coded_like(self._coder.avatar):
            self._weights.interrupt()
            self._previous = None
        if self._coder and not delivery.replaces_look:
            delivery.coder.tracker.continue_from(self._coder.tracker)
        else:
            self.decision.avatar_replaced()
            self._previous, self._corrections = None, CorrectionRate()
            if self._residual.last_mask != MaskKind.WHOLE:
                self._residual.restart(correcting=False)
        self.avatar_number, self._coder = delivery.number, delivery.coder
