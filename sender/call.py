"""The sending half of a call: an encoder whose rate follows the peer's reports, its repairs, and a pacer."""

import queue
from collections import deque
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from ..codec.model.avatar import Avatar
from ..codec.picture import Picture
from ..protocol.datagram import (
    DELAY_UNIT,
    INDEX_MODULUS,
    QUEUE_DELAY,
    Datagram,
    Feedback,
    Receipt,
    Report,
    write_datagram,
)
from ..protocol.erasure import SYMBOL_BYTES
from ..protocol.limits import MAX_REQUEST_PACKETS
from ..protocol.packet import MEAN_DATAGRAM_BYTES, read_packet
from ..protocol.repairs import Part
from ..protocol.text import Text
from .allocation import begins_pair
from .encoder import StreamEncoder
from .profile import DATAGRAM_PACKET_BYTES
from .protection import ANSWER_SECONDS, STEP, Path
from .rate.budget import Charge
from .rate.congestion import RateAdapter
from .rate.pacer import Pacer
from .repairs import RepairSender

REPORT_PACKETS = 4
MAX_UNSENT_DATAGRAMS = 32  # about 4 s, which is more than a receiver waits for
ROUND_TRIPS, CLOCK_PACKETS = 5, 50  # over which the round trip is measured, and the stream's clock
SOONEST_REQUEST = 0.8  # round trips after a sending. One that comes sooner was made while that was on its way.
GOODBYES, GOODBYE_SECONDS = 8, 0.15  # spread out, so that a burst of loss does not take them all


class _Heard(NamedTuple):
    report: Report
    newest_index: int
    path: Path


class _Overhead(NamedTuple):
    size: int


class CallSender:
    """`add_picture`, `add_sound` and `finish` do the slow work, and may run in a thread of their own."""

    def __init__(self, encoder: StreamEncoder, overhead_bytes: int) -> None:
        self.encoder, self.overhead_bytes, self._pacer = encoder, overhead_bytes, Pacer(encoder.bitrate)
        self._adapter, self._repairs = RateAdapter(encoder.lowest_bitrate, encoder.bitrate), RepairSender()
        self._for_encoder: queue.SimpleQueue[_Heard | _Overhead | Receipt | Avatar | Text | Charge] = (
            queue.SimpleQueue()
        )
        self._unsent: deque[tuple[bytes, ...]] = deque()  # each datagram's packets
        self._first_of_pair: tuple[bytes, ...] = ()
        self._urgent: list[Datagram] = []  # requests and answers that can still be played in time
        self._late: dict[int, bytes] = {}  # answers that only later pictures need, by packet
        self._round_trips: deque[float] = deque(maxlen=ROUND_TRIPS)
        self._starts: deque[float] = deque(maxlen=CLOCK_PACKETS)  # when the stream began, going by each sending
        self.send_time: float | None = None  # when a datagram that is held back can go
        self._packets, self._goodbyes_left, self._sent_at = 0, GOODBYES, 0.0
        self._receipted = 0
        self.finished = False

    @property
    def closed(self) -> bool:
        """Whether the last goodbye has gone."""
        return not self._goodbyes_left

    @property
    def has_unsent_packets(self) -> bool:
        return bool(self._unsent)

    def bitrate(self, now: float) -> float:
        return self._pacer.bitrate(now)

    def add_picture(self, picture: Picture | None, late_seconds: float) -> None:
        self._update_encoder()
        self._queue(self.encoder.add_late_picture(picture, late_seconds))

    def add_sound(self, samples: np.ndarray) -> None:
        self._update_encoder()
        self._queue(self.encoder.add_sound(samples))

    def finish(self) -> None:
        try:
            self._queue(self.encoder.finish())
        finally:
            self.finished = True

    def start_at(self, link_bitrate: float) -> None:
        """Before the first frame."""
        self._adapter.start_at(link_bitrate)
        self.encoder.bitrate = self._adapter.bitrate

    def set_overhead(self, overhead_bytes: int) -> None:
        if overhead_bytes != self.overhead_bytes:
            self.overhead_bytes = overhead_bytes
            self._for_encoder.put(_Overhead(overhead_bytes + MEAN_DATAGRAM_BYTES))

    def peer_has_left(self) -> None:
        """One goodbye is enough, to tell them that theirs arrived."""
        self._goodbyes_left = min(self._goodbyes_left, 1)

    def send_avatar(self, avatar: Avatar) -> None:
        self._for_encoder.put(avatar)

    def send_text(self, text: Text) -> None:
        self._for_encoder.put(text)

    def has_unsent_text(self) -> bool:
        """For the thread that adds pictures."""
        self._update_encoder()
        return self.encoder.text.busy

    def on_datagram(self, datagram: Datagram, now: float) -> None:
        """Takes what the peer says of our stream."""
        if datagram.report:
            self._on_report(datagram.report, now)
        if datagram.receipt:
            self._for_encoder.put(datagram.receipt)
        before = now - SOONEST_REQUEST * self._round_trip
        wanted = [index for index in map(self._packet_at, datagram.wanted) if self._repairs.last_went(index) <= before]
        if datagram.packets:
            self._late = {index: self._late.get(index) or self._late_answer(index, now) for index in wanted}
            return
        for index in wanted:
            answers = self._repairs.answers(index, max(self.encoder.protection.sendings, 1))
            self._urgent += [Datagram((), resent=each) for each in answers]
            self._repairs.resent(index, now)
        del self._urgent[MAX_REQUEST_PACKETS:]

    def datagrams(self, feedback: Feedback, now: float) -> list[bytes]:
        """Those that may go now. `feedback` is how the peer's own stream is arriving."""
        requests = [Datagram((), wanted=feedback.overdue)] * feedback.sendings if feedback.overdue else []
        # What does not fit now would be of no use later, and would hold up what is.
        urgent, self._urgent, self.send_time = map(write_datagram, requests + self._urgent), [], None
        ready = [data for data in urgent if self.may_send(len(data) + self.overhead_bytes, now)]
        while len(self._unsent) > MAX_UNSENT_DATAGRAMS:
            self._unsent.popleft()
        while self._unsent and (data := self._next_packets(feedback, now)):
            ready.append(data)
        return ready if self._unsent else ready + self._late_answers(now) + self._goodbye(now)

    def on_sent(self, since: float, now: float) -> None:
        self._pacer.on_sent(since, now)

    def may_send(self, size: int, now: float) -> bool:
        """Whether a datagram from outside the stream fits under the cap. If so, it is counted."""
        if self._pacer.send_time(size, now) > now:
            return False
        self._pacer.record(size, now)
        self._for_encoder.put(Charge(size, self._slot(now) + 1))
        return True

    @property
    def _round_trip(self) -> float:
        return median(self._round_trips or [ANSWER_SECONDS])

    def _packet_at(self, index: int) -> int:
        """The last one that was sent with this index, modulo INDEX_MODULUS."""
        return self._packets - 1 - (self._packets - 1 - index) % INDEX_MODULUS

    def _slot(self, now: float) -> int:
        """The last packet that would have gone by now, had none been held up."""
        return int((now - min(self._starts)) / STEP + 1e-6) if self._starts else 0

    def _on_report(self, report: Report, now: float) -> None:
        newest_index, path = self._packet_at(report.newest_index), Path()
        self._adapter.update(report, now, newest_index, self._packets - 1)
        if lasting := report.lasting_loss:
            if (sent_at := self._repairs.sent_at(newest_index)) is not None:
                self._round_trips.append(max(now - sent_at - lasting.held, DELAY_UNIT))
            path = Path(lasting.rate, lasting.again, self._round_trip)
        self._for_encoder.put(_Heard(report, newest_index, path))

    def _queue(self, packets: list[bytes]) -> None:
        for data in packets:
            packet, waiting, self._first_of_pair = read_packet(data), self._first_of_pair, ()
            if self.encoder.sends_pairs and begins_pair(packet.index) and packet.end is None:
                self._first_of_pair = (data,)
            else:
                self._unsent.append((*waiting, data))

    def _late_answer(self, index: int, now: float) -> bytes:
        """Empty if there is none. It is charged for at once, so that the encoder leaves space for it."""
        if (resent := self._repairs.pixels_of(index)) is None:
            return b""
        data = write_datagram(Datagram((), resent=resent))
        self._for_encoder.put(Charge(len(data) + self.overhead_bytes, self._slot(now) + 1))
        return data

    def _late_answers(self, now: float) -> list[bytes]:
        ready = []
        for index, data in list(self._late.items()):
            if data and self._pacer.send_time(size := len(data) + self.overhead_bytes, now) <= now:
                self._pacer.record(size, now)
                self._repairs.resent(index, now)
                ready.append(self._late.pop(index))
        return ready

    def _next_packets(self, feedback: Feedback, now: float) -> bytes | None:
        """The next datagram of the stream, if the cap allows it."""
        unsent, report, protection = self._unsent[0], feedback.report, self.encoder.protection
        packets = [read_packet(each) for each in unsent]
        count = packets[-1].index + 1
        urgent = report and (report.wants_key or report.wants_weights or report.queue_delay > QUEUE_DELAY)
        report_due = count % REPORT_PACKETS < len(packets)
        # With the stamp, the receiver does not take our own delays for the link's.
        stamp, receipt = round((now - count * STEP) / DELAY_UNIT) % 256, self._due_receipt(feedback.receipt, count)
        plain = Datagram(unsent, report if urgent or report_due else None, False, receipt, stamp)
        max_rows = (DATAGRAM_PACKET_BYTES - sum(map(len, unsent))) // SYMBOL_BYTES
        blocks = self._repairs.blocks(packets[0].index, protection, max_rows)
        datagram = replace(plain, wanted=feedback.missing, wait=protection.wait, sendings=protection.sendings)
        # A packet that is held up is concealed as a lost one is, so it does not wait for space for the face's repairs.
        for kept in (blocks, {part: blocks[part] for part in blocks.keys() - {Part.FACE}}):
            size = len(data := write_datagram(replace(datagram, blocks=kept))) + self.overhead_bytes
            if (time := self._pacer.send_time(size, now)) <= now:
                break
        else:
            self.send_time = time
            return None
        self._unsent.popleft()
        self._pacer.record(size, now)
        self._starts.append(now - packets[-1].index * STEP)
        self._packets, self._sent_at, self._receipted = count, now, receipt.avatar if receipt else self._receipted
        for packet in packets:
            self._repairs.add(packet, now)
        # The encoder has counted the plain datagram already, at its packet's own time.
        plain_bytes, slot = len(write_datagram(plain)) + self.overhead_bytes, self._slot(now)
        self._for_encoder.put(Charge(size - plain_bytes, slot))
        if slot >= count:
            self._for_encoder.put(Charge(plain_bytes, slot, moved_from=count - 1))
        return data

    def _goodbye(self, now: float) -> list[bytes]:
        if not (self.finished and self._goodbyes_left):
            return []
        size = len(data := write_datagram(Datagram((), bye=True))) + self.overhead_bytes
        if (time := self._pacer.send_time(size, max(now, self._sent_at + GOODBYE_SECONDS))) > now:
            self.send_time = time
            return []
        self._pacer.record(size, now)
        self._goodbyes_left, self._sent_at = self._goodbyes_left - 1, now
        self.send_time = now + GOODBYE_SECONDS if self._goodbyes_left else None
        return [data]

    def _due_receipt(self, receipt: Receipt | None, count: int) -> Receipt | None:
        """At once when an increment is whole or a symbol is missing, and otherwise with every other report."""
        news = receipt is not None and (receipt.avatar != self._receipted or receipt.unsolved > 0)
        return receipt if news or (count - 2) % (2 * REPORT_PACKETS) < count - self._packets else None

    def _update_encoder(self) -> None:
        while not self._for_encoder.empty():
            news = self._for_encoder.get()
            if isinstance(news, Avatar):
                self.encoder.send_avatar(news)
            elif isinstance(news, Text):
                self.encoder.text.add(news)
            elif isinstance(news, Receipt):
                self.encoder.on_receipt(news)
            elif isinstance(news, _Overhead):
                self.encoder.set_overhead(news.size)
            elif isinstance(news, Charge):
                self.encoder.charge(news)
            else:
                self.encoder.bitrate = self._adapter.bitrate
                self.encoder.on_report(*news)
