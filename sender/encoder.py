"""Pictures and sound in, packets out."""

import logging
from collections import deque
from fractions import Fraction

import numpy as np

from ..codec.framing import coded_size
from ..codec.model.avatar import Avatar
from ..codec.picture import Picture, Size, resize
from ..codec.threads import use_one_thread
from ..protocol.datagram import Receipt, Report
from ..protocol.errors import LipwireError
from ..protocol.packet import (
    PACKET_SAMPLES,
    PACKET_SECONDS,
    WINDOW_PACKETS,
    WINDOW_SECONDS,
    View,
    frames_of,
    packet_of,
    write_end,
    write_packet,
    write_view,
)
from ..protocol.stream import VERSION, Header, write_header
from .allocation import Allocation, Allocator
from .checks import FILE_OVERHEAD, checked_bitrate, checked_copy, checked_format, lowest_silent_bitrate
from .effort import Effort
from .mode_decision import Mode
from .picture_encoder import PictureEncoder
from .profile import Profile
from .protection import Path, Protection
from .rate.budget import Budget, Charge
from .signer.cutout import Cutout
from .speech.encoder import SpeechEncoder, samples_needed
from .speech.plan import CODEC2_RATE, SpeechPlan
from .speech.recogniser import REVISION_TICKS, Recogniser, usual_recogniser
from .text import TextSender
from .tracking.model_coder import check_trackable

MIN_BITRATE_WITH_SOUND = 5000
MAX_FRAMING_BYTES = 10  # of a packet that holds only speech

trace = logging.getLogger("lipwire.trace")


class StreamEncoder:
    """`Encoder`, with the settings and methods that only Lipwire's own programs use."""

    def __init__(
        self,
        size: Size,
        frame_rate: Fraction | float,
        avatar: Avatar | None,
        profile: Profile,
        *,
        bitrate: int = 30_000,
        sound: bool = True,
        packet_overhead: int = FILE_OVERHEAD,
        tiers_held: int | None = None,
        bt709: bool = False,
        recogniser: Recogniser | None = None,
    ) -> None:
        """`tiers_held` is how many of the avatar's tiers the receiver has; by default, all."""
        size, rate = checked_format(size, frame_rate, sound, profile.mode)
        use_one_thread()
        name = avatar.name if avatar else None
        follows = avatar is not None and tiers_held == 0
        # With no look-ahead and no new avatar, a signer's stream needs nothing that the first release lacks.
        version = 1 if profile.signer and (avatar is None or avatar.version < VERSION) else VERSION
        self.format = Header(size, rate, profile.mode, sound, bt709, name, follows, version)
        self._size, self._overhead_bytes = coded_size(self.format), packet_overhead
        budget = Budget(self._checked(bitrate), 0 if profile.real_time else len(self.header))
        self._allocator = Allocator(profile, budget, packet_overhead, sound)
        quick = profile.mode != "voice"  # beside pictures, phones only cover for loss
        self._speech: SpeechEncoder | None = None
        if sound:
            speech = avatar.speech if avatar else None
            self._speech = SpeechEncoder(recogniser or usual_recogniser(REVISION_TICKS, quick, speech))
        self.text, self._has_feedback = TextSender(profile.has_feedback), profile.has_feedback
        self._cutout = Cutout(size, self._size) if profile.signer else None
        self._index = self._frames = 0  # the packet being filled, and its frames so far
        if avatar and profile.mode != "voice":
            check_trackable(avatar.model)
        held = avatar and _held_part(avatar, tiers_held)
        tracked = None if profile.mode == "voice" else held
        self._picture = PictureEncoder(self.format, tracked, profile, max(1.0, self._allocator.spare_bytes))
        if avatar and held is not avatar:
            self._picture.updates.send_whole(avatar, len(bytes(held)) if held else 0)
        self._pictures: deque[Picture | None] = deque()
        self._samples: np.ndarray = np.zeros(0, np.float32)
        self._blank = self._finished = False
        self._effort = Effort.FULL
        self._frame: tuple[Picture, np.ndarray | None]  # the last one, and its hands

    @property
    def header(self) -> bytes:
        """What a `Decoder` needs before any packet."""
        return write_header(self.format)

    @property
    def bitrate(self) -> int:
        """The cap in bit/s. It can be changed at any time."""
        return self._allocator.budget.bitrate

    @bitrate.setter
    def bitrate(self, bitrate: int) -> None:
        self._allocator.budget.change(self._checked(bitrate))

    def add_picture(self, picture: Picture | None) -> list[bytes]:
        """Takes the next frame, or None while the camera is off. Returns any packets now complete."""
        if self.format.mode != "voice":
            self._pictures.append(None if picture is None else checked_copy(picture))
        return self._advance()

    def add_sound(self, samples: np.ndarray) -> list[bytes]:
        """Takes more samples, from -1 to 1. Returns any packets now complete."""
        if self._speech:
            clean = np.nan_to_num(np.asarray(samples, np.float32).ravel()).clip(-1, 1)
            self._samples = np.concatenate([self._samples, clean])
        return self._advance()

    def finish(self) -> list[bytes]:
        """The remaining packets. Sound is cut or padded to the length of the pictures."""
        packets = list[bytes]()
        while self._pictures and self._speech:
            packets += self.add_sound(np.zeros(PACKET_SAMPLES, np.float32))
        packets += self._advance()
        frames_wanted = 0 if self.format.mode == "voice" else len(frames_of(self._index, self.format.frame_rate))
        if len(self._samples) >= PACKET_SAMPLES and self._frames >= frames_wanted:  # it only lacks its look-ahead
            length, self._samples = len(self._samples), np.pad(self._samples, (0, PACKET_SAMPLES))
            packets.append(self._packet(None))
            self._samples = self._samples[: length - PACKET_SAMPLES]
        start, rate = self._index * PACKET_SECONDS, self.format.frame_rate
        first = frames_of(self._index, rate).start
        if self.format.mode == "voice":
            samples = len(self._samples)
            frames = max(0, round((start + PACKET_SECONDS * samples / PACKET_SAMPLES) * rate) - first)
        else:
            frames = self._frames
            samples = min(PACKET_SAMPLES, int(((first + frames) / rate - start) / PACKET_SECONDS * PACKET_SAMPLES))
        self._samples = np.pad(self._samples, (0, 2 * PACKET_SAMPLES))
        packets.append(self._packet(write_end(frames, samples)))
        self._finished = True
        self._picture.close()
        return packets

    def add_late_picture(self, picture: Picture | None, late_seconds: float) -> list[bytes]:
        """For a live sender, whose frame was due so long ago. An increment is worth more than tracking every frame."""
        most = Effort.LITTLE if self._picture.updates.schedule.is_overdue else Effort.FULL
        self._effort = min(Effort.when_late(late_seconds), most)
        return self.add_picture(picture)

    def on_report(self, report: Report, newest_index: int, path: Path) -> None:
        """`newest_index` is the last packet that the report knows of."""
        self._allocator.protect(path)
        self.text.acknowledge(report.text_records, max(0, self._index - 1 - newest_index))
        self._picture.on_report(report, newest_index, self.protection)

    def set_overhead(self, packet_overhead: int) -> None:
        """The call has moved to a path with other headers."""
        self._allocator.set_overhead(packet_overhead)

    def charge(self, charge: Charge) -> None:
        self._allocator.budget.charge(charge)

    @property
    def protection(self) -> Protection:
        return self._allocator.protection

    def request_key(self) -> None:
        """After a packet that could not be sent."""
        self._picture.request_key()

    def remember(self, picture: Picture) -> None:
        """A picture from before the stream began, for the avatar to learn from."""
        self._picture.remember(resize(checked_copy(picture), self._size))

    def on_receipt(self, receipt: Receipt) -> None:
        self._picture.updates.on_receipt(receipt)

    def send_avatar(self, avatar: Avatar) -> None:
        """Sends it inside the stream, for the peer to keep."""
        self._picture.updates.send_whole(avatar)

    @property
    def sends_pairs(self) -> bool:
        """Whether its packets are sized for two to share a datagram."""
        return self._allocator.in_pairs

    @property
    def learned_avatar(self) -> Avatar | None:
        return self._picture.updates.learned

    @property
    def lowest_bitrate(self) -> int:
        if self.format.sound:
            packet_bytes = self._overhead_bytes + MAX_FRAMING_BYTES + SpeechPlan(CODEC2_RATE).packet_bytes
            return max(MIN_BITRATE_WITH_SOUND, int(packet_bytes * WINDOW_PACKETS * 8 / WINDOW_SECONDS))
        return lowest_silent_bitrate(self._overhead_bytes)

    def _checked(self, bitrate: int) -> int:
        return checked_bitrate(bitrate, self.lowest_bitrate, self.format.sound)

    def _advance(self) -> list[bytes]:
        if self._finished:
            raise LipwireError("this encoder is finished; make a new one")
        packets = list[bytes]()
        while True:
            wanted = 0 if self.format.mode == "voice" else len(frames_of(self._index, self.format.frame_rate))
            while self._pictures and self._frames < wanted:
                self._add_frame(self._pictures.popleft())
            if self._frames < wanted or (
                self._speech and len(self._samples) < samples_needed(self._allocator.speech_plan)
            ):
                return packets
            packets.append(self._packet(None))

    def _add_frame(self, picture: Picture | None) -> None:
        self._frames, self._blank = self._frames + 1, self._blank or picture is None
        if picture is None or self._blank:
            return
        if not self._cutout:
            self._frame = resize(picture, self._size), None
        elif self._frames == 1 or self._effort >= Effort.LESS:  # a late sender repeats a sign, and never makes one up
            cut, hands = self._cutout.cut(picture, may_move=self._frames == 1)
            self._frame = resize(cut, self._size), hands
        self._picture.add_frame(*self._frame, self._effort)

    def _packet(self, end: bytes | None) -> bytes:
        allocator, picture, bodies = self._allocator, self._picture, {} if end is None else {"end": end}
        blank = self._blank or self._effort is Effort.NONE or self.format.mode == "voice" or not allocator.fits_picture
        bodies = self._with_speech(bodies, self._speech, blank) if self._speech else bodies
        if text := self.text.section(self._index, allocator.bytes_beside(bodies)):
            bodies["text"] = text
        view = write_view(View(picture.updates.number, self._cutout.window if self._cutout else View().window))
        allocation = allocator.for_picture(bodies, len(view or b""))
        if blank:
            coded, usual = picture.encode_blank(self._index, allocation, self._effort, camera_on=not self._blank)
        else:
            coded, usual = picture.encode(self._index, allocation, self._effort)
        data = write_packet(packet_of(self._index, bodies | coded | ({"view": view} if view else {})))
        allocator.record(len(data), coded, usual)
        self._trace(bodies | coded, len(data), allocation, blank)
        self._index, self._frames, self._blank = self._index + 1, 0, False
        return data

    def _with_speech(self, bodies: dict[str, bytes], speech: SpeechEncoder, blank: bool) -> dict[str, bytes]:
        """Beside a call's pictures, phones only cover for lost weights, where speech is repaired sooner than those."""
        allocator, record = self._allocator, self._picture.speech_record
        plan, drawn = allocator.speech_plan, self._picture.state.decision.mode is Mode.MODEL
        sends_phones = blank or not self._has_feedback or (drawn and self.protection.speech_code > 0)
        studied = self._effort is Effort.FULL and not record.is_complete
        sections, heard = speech.sections(self._samples, plan, recognise=sends_phones or studied)
        record.hear(self._index, heard)
        bodies = bodies | {name: body for name, body in sections.items() if sends_phones or name != "phones"}
        self._samples = self._samples[PACKET_SAMPLES:]
        if allocator.bytes_beside(bodies) < 0 and not self._has_feedback:  # a call's pacer would find it a place
            del bodies["sound"]
        return bodies

    def _trace(self, bodies: dict[str, bytes], size: int, allocation: Allocation, blank: bool) -> None:
        if trace.isEnabledFor(logging.DEBUG):
            state, measures = self._picture.state, self._picture.state.measures
            facts = {
                "packet": self._index,
                "mode": "voice" if blank else state.decision.mode.name.lower(),
                "effort": self._effort.name.lower(),
                "bitrate": self.bitrate,
                "avatar": self._picture.updates.number,
                "model_cost": round(state.costs.model, 3),
                "pixel_cost": round(state.costs.pixels, 3),
                "face_distortion": round(measures.distortion, 3) if measures else 0.0,
                "shape_error": round(measures.shape_error, 3) if measures else 0.0,
                "structure_error": round(measures.structure_error, 3) if measures else 0.0,
                "wrong_part": round(measures.quality.wrong, 3) if measures else 0.0,
                "weight_step": state.split.step,
                "picture_mean_bytes": round(allocation.mean_bytes),
                "picture_max_bytes": allocation.max_bytes,
                "repair_bytes": round(self.protection.bytes_per_packet),
                "bytes": size,
                "sections": {name: len(body) for name, body in bodies.items()},
            }
            trace.debug("%s", facts)


class Encoder(StreamEncoder):
    """Codes one stream. It does no I/O and reads no clock, and looks at most 120 ms ahead.

    Give it one picture for each frame (except in voice mode) and 16 kHz mono sound (if `sound`),
    roughly in step. No 2 s of packets, with `packet_overhead` bytes added to each, exceed `bitrate`.
    """

    def __init__(
        self,
        size: Size,
        frame_rate: Fraction | float,
        avatar: Avatar | None = None,
        *,
        bitrate: int = 30_000,
        sound: bool = True,
        mode: str = "face",
        packet_overhead: int = FILE_OVERHEAD,
    ) -> None:
        profile = Profile(mode, frequent_keys=True)  # its packets may be lost, and nothing asks for a key picture
        super().__init__(
            size, frame_rate, avatar, profile, bitrate=bitrate, sound=sound, packet_overhead=packet_overhead
        )


def _held_part(avatar: Avatar, tiers: int | None) -> Avatar | None:
    """What a receiver with this many of its tiers has."""
    if tiers is None or tiers >= avatar.tier_count:
        return avatar
    return Avatar(bytes(avatar)[: avatar.tier_ends[tiers - 1]]) if tiers else None
