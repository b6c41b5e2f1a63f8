"""Shares a packet's picture bytes among weights, real pixels and avatar parcels."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from ..codec.avatar import Avatar
from ..codec.patches import KEY_PERIOD, Cover, is_cut, mask_grid, masked
from ..codec.picture import Picture, Planes, Size, signed
from ..protocol.datagram import Report
from ..protocol.packet import PACKET_SECONDS
from .casting import Casting
from .echoes import Echoes
from .face_points import on_mesh
from .judge import TAKE_UP, USELESS, Verdict, judge
from .performer import Performer
from .pixels import Allowance, PixelSender
from .vision import FaceFinder
from .weight_rate import finest_step

SIGNER_LENIENCE = 0.45  # weights take bits from the hands, so a signer's model must be far better
AUDITION_PACKETS = 5
KEY_ROOM_PACKETS = 6
DOUBT_PACKETS = 18  # a poor model is given up slowly, and a useless one at once
WRONG_CELLS = (0.012, 0.028)  # `Verdict.wrong` at which real pixels go on, and start, whatever they cost
LEAST_PIXEL_BYTES = (24, 36)  # a packet, to keep the layer going and to start it
WEIGHT_SHARE_BESIDE_PATCHES = 0.62
WEIGHT_FILL = 0.98
SECTION_OVERHEAD = 2
PIXEL_RESERVE = 0.1
REFRESH_BYTES = (130, 260)  # a packet, from which weights can afford to heal in 2 packets, and in 1
CALL_KEY_PERIOD, CALL_KEY_PACKETS = 2500, 2.7  # a call's receiver asks for a key picture when it needs one
LOSSY, LOSS_MEMORY = 0.03, 0.98  # the memory is a report's: a lull by chance must not end the precautions


@dataclass
class _Seen:
    picture: Picture
    face: np.ndarray | None
    weights: np.ndarray | None
    hands: np.ndarray | None  # cells that must be real pixels
    after_cut: bool


@dataclass
class Sections:
    avatar: int = 0
    bodies: dict[str, bytes] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(len(body) + SECTION_OVERHEAD for body in self.bodies.values())


class Director:
    def __init__(
        self, size: Size, frame_rate: Fraction, avatar: Avatar | None, mode: str, live: bool, share: float
    ) -> None:
        self._share = share  # bytes a packet, lately
        self._signer, self._in_call = mode == "signer", live and mode != "signer"
        self._every_packet_has_frames = frame_rate * PACKET_SECONDS >= 1
        self._performer = Performer(avatar._model, size) if avatar else None
        self.number = 0  # of the avatar in use
        self._finder = FaceFinder() if avatar or mode == "face" else None
        self.casting = Casting(size, frame_rate, mode == "face", live)
        self._pixels = PixelSender(size, fluid=self._signer, hurry=live)
        self._echoes = Echoes()
        self._seen: list[_Seen] = []
        self._last: Picture | None = None
        self._trusted, self._lenience = False, SIGNER_LENIENCE if self._signer else 1.0
        self._verdict: Verdict | None = None
        self._doubt = self._left_to_code = self._wrong = self._error = 0.0  # running means of the verdicts
        self._until_audition = self._reviews = 0
        self._whole = np.ones(mask_grid(size)[::-1], bool)
        self._loss = 0.0  # as the receiver reports it
        self.reserves = 0.0, 0.0  # bytes that each coming packet would like, and that it needs

    def see(self, picture: Picture, hands: np.ndarray | None = None) -> None:
        face = on_mesh(self._finder.find(picture)) if self._finder else None
        if self._performer and not self._trusted and not self._seen and self._until_audition <= 0:
            self._audition(self._performer, picture, face)
        tracking = self._performer and (self._trusted or self._handing_over())
        weights = self._performer.track(picture, face) if self._performer and tracking else None
        self._seen.append(_Seen(picture, face, weights, hands, is_cut((self._last or picture).y, picture.y)))
        self._last = picture
        if self.casting.learner:
            self.casting.learner.see(picture, face)

    def see_again(self) -> None:
        self._seen.append(replace(self._seen[-1], after_cut=False))

    def heed(self, report: Report) -> None:
        self._loss, self.casting.courier.confirmed = max(report.loss, LOSS_MEMORY * self._loss), report.parcel
        self._echoes.heed(self._loss)
        if report.wants_key:
            self._pixels.want_key()

    def pause(self, share: float, room: int) -> Sections:
        """A packet with no picture. An avatar can still travel."""
        self._seen.clear()
        self._pixels.stop()
        self.reserves = 0.0, 0.0
        if self._performer:
            self._performer.weights.interrupt()
        courier = self.casting.courier
        parcel = courier.section(share, share, room - SECTION_OVERHEAD) if courier.busy else None
        sections = Sections(self.number, {"parcel": parcel} if parcel else {})
        self._take_delivery()
        return sections

    def direct(self, index: int, allowance: Allowance, burst: int) -> Sections:
        """The allowance's room spares what later packets would like; `burst` only the least that they need."""
        seen, self._seen, share, room = self._seen, [], allowance.share, allowance.room
        sections, self._share = Sections(self.number), share
        if not seen:
            return Sections(self.number, {"pixels": b""} if self._pixels.running else {})
        least_parcel = self.casting.parcel_share(share, share if self._trusted else None)
        drawn = self._send_weights(sections, index, seen, share - least_parcel, burst)
        used = self._performer.weights.usual_bytes if self._performer and drawn is not None else 0
        parcel_share = self.casting.parcel_share(share, used if self._trusted else None)
        # After a burst, parcels and pixels make up for it alike.
        pace = max(0.0, allowance.steady - used) / max(share - used, 1)
        pixel_share = share - parcel_share - used * self._trusted
        left = Allowance(pixel_share, pace * pixel_share, room - sections.size - SECTION_OVERHEAD)
        self._send_pixels(sections, index, seen, drawn, left)
        spare = room - sections.size - SECTION_OVERHEAD - int(pixel_share * self._pixels.running)
        if parcel := self.casting.courier.section(pace * parcel_share, share, spare):
            sections.bodies["parcel"] = parcel
        self.reserves = 0.85 * used + PIXEL_RESERVE * share * self._pixels.running, 0.7 * used
        self._until_audition -= 1
        self.casting.learn(share, self._left_to_code if self._trusted else None)
        self._take_delivery()
        return sections

    def close(self) -> None:
        self._pixels.stop()
        self.casting.close()

    def _left(self, verdict: Verdict) -> float:
        """A signer's hands move as much as the face."""
        return max(verdict.left_to_follow, verdict.left_to_code * self._signer)

    def _break_even(self, verdict: Verdict) -> float:
        return self._lenience * verdict.break_even(self._share)

    def _needs_patches(self) -> bool:
        return self._signer or self._wrong > WRONG_CELLS[not self._pixels.running]

    def _handing_over(self) -> bool:
        """The model carries on until the real pixels that replace it have arrived."""
        return self._verdict is not None and self._pixels.shown != Cover.WHOLE

    def _audition(self, performer: Performer, picture: Picture, face: np.ndarray | None) -> None:
        verdict = performer.audition(picture, face)
        self._until_audition = AUDITION_PACKETS
        if self._left(verdict) < self._break_even(verdict) * (TAKE_UP if self._pixels.running else 1):
            self._trusted, self._verdict = True, verdict
            self._doubt, self._left_to_code = self._left(verdict), verdict.left_to_code
            self._wrong, self._error, self._reviews = verdict.wrong, verdict.error, 0
            self._pixels.switch(correcting=True)

    def _send_weights(
        self, sections: Sections, index: int, seen: list[_Seen], share: float, room: int
    ) -> np.ndarray | None:
        performer, targets = self._performer, [each.weights for each in seen if each.weights is not None]
        if performer is None:
            return None
        if len(targets) < len(seen):
            performer.weights.interrupt()
            self._verdict = None
            return None
        patched = self._needs_patches() or not self._trusted
        aim = share * (WEIGHT_SHARE_BESIDE_PATCHES if patched else WEIGHT_FILL)
        period = 4 if share < REFRESH_BYTES[0] else 2 if share < REFRESH_BYTES[1] and self._loss < LOSSY else 1
        period = period if self._every_packet_has_frames else 1
        room -= SECTION_OVERHEAD
        coded = performer.weights.code(index, np.array(targets), aim, room, finest_step(self._error), period)
        if coded is None:
            return None
        sections.bodies["weights"] = coded.data
        return coded.weights

    def _review(self, seen: _Seen, model: Planes, room: int) -> None:
        verdict = self._verdict = judge(
            signed(seen.picture), model, seen.face, self._verdict.cells if self._verdict else None
        )
        self._reviews += 1
        memory = min(self._reviews + 4, DOUBT_PACKETS)
        self._doubt += (self._left(verdict) - self._doubt) / memory
        self._left_to_code += (verdict.left_to_code - self._left_to_code) / memory
        self._error += 0.1 * (verdict.error - self._error)
        self._wrong = max(verdict.wrong, 0.8 * self._wrong)
        # Unless it is urgent, the change waits until there is room for a good key picture.
        timely = room > KEY_ROOM_PACKETS * self._share or self._pixels.key_is_next or not self._pixels.running
        if (timely and self._doubt > self._break_even(verdict)) or self._left(verdict) > self._lenience * USELESS:
            self._trusted, self._until_audition = False, 2 * AUDITION_PACKETS
            self._pixels.switch(correcting=False)
            if self.casting.learner and self._left(verdict) > USELESS:
                self.casting.learner.forget()

    def _send_pixels(
        self, sections: Sections, index: int, seen: list[_Seen], weights: np.ndarray | None, allowance: Allowance
    ) -> None:
        performer, models = self._performer, dict[int, Planes]()
        if performer and weights is not None and self._trusted:
            models[len(seen) - 1] = performer.draw(weights[-1])
            self._review(seen[-1], models[len(seen) - 1], allowance.room)
        worthwhile = self._needs_patches() or allowance.share >= LEAST_PIXEL_BYTES[not self._pixels.running]
        if self._trusted and (weights is None or not worthwhile):
            self._pixels.stop()
            return
        allowance = replace(allowance, share=max(allowance.share, LEAST_PIXEL_BYTES[0]))

        def source(frame: int) -> tuple[Planes, np.ndarray]:
            real, hands = signed(seen[frame].picture), seen[frame].hands
            if not (self._trusted and performer and self._verdict) or weights is None:
                return real, self._whole
            cells = self._verdict.cells if hands is None else self._verdict.cells | hands
            model = models.get(frame) or performer.draw(weights[frame])
            return tuple(r - m for r, m in zip(real, masked(model, ~cells))), cells

        cut = max((frame for frame, each in enumerate(seen) if each.after_cut), default=None)
        if self._trusted or not self._in_call:
            self._pixels.key_period, self._pixels.rare_key_bytes = KEY_PERIOD, 0
            sections.bodies["pixels"] = self._pixels.section(len(seen), source, allowance, cut)
        else:
            echoes, allowance = self._echoes.before(index, allowance)
            self._pixels.key_period = CALL_KEY_PERIOD
            self._pixels.rare_key_bytes = CALL_KEY_PACKETS * (self._share + allowance.share)
            self._echoes.note(index, own := self._pixels.section(len(seen), source, allowance, cut))
            sections.bodies["pixels"] = echoes + own

    def _take_delivery(self) -> None:
        if arrival := self.casting.arrival():
            self.number, self._performer = arrival
            self._trusted, self._verdict, self._until_audition = False, None, 0
            if self._pixels.shown != Cover.WHOLE:
                self._pixels.switch(correcting=False)
