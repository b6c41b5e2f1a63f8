"""The sending half of a call: an encoder whose rate follows the peer's reports, and a pacer."""

import queue
from collections import deque
from dataclasses import replace

import numpy as np

from ..codec.model.avatar import Avatar
from ..codec.picture import Picture
from ..protocol.datagram import DELAY_UNIT, INDEX_MODULUS, QUEUE_DELAY, Datagram, Receipt, Report, write_datagram
from ..protocol.packet import PACKET_SECONDS, read_packet
from ..protocol.text import Text
from .encoder import StreamEncoder
from .rate.congestion import RateAdapter
from .rate.pacer import Pacer

REPORT_PACKETS = 4
STALE_SECONDS = 0.25  # a packet that must wait longer than this for space on the wire is dropped
MAX_UNSENT_DATAGRAMS = 4
GOODBYES, GOODBYE_SECONDS = 8, 0.15  # spread out, so that a burst of loss does not take them all


class CallSender:
    """`add_picture`, `add_sound` and `finish` do the slow work, and may run in a thread of their own."""

    def __init__(self, encoder: StreamEncoder, overhead_bytes: int) -> None:
        self.encoder, self.overhead_bytes, self.pacer = encoder, overhead_bytes, Pacer(encoder.bitrate)
        self._adapter = RateAdapter(encoder.lowest_bitrate, encoder.bitrate)
        self._for_encoder: queue.SimpleQueue[tuple[Report, int] | Receipt | Avatar | Text] = queue.SimpleQueue()
        self._unsent: deque[tuple[bytes, ...]] = deque(maxlen=MAX_UNSENT_DATAGRAMS)  # each datagram's packets
        self._first_of_pair: tuple[bytes, ...] = ()
        self._held: bytes | None = None  # a datagram that waits for the pacer
        self.send_time: float | None = None  # when it can go
        self._packets, self._goodbyes_left = 0, GOODBYES
        self._receipted = 0
        self.finished = False

    @property
    def closed(self) -> bool:
        """Whether the last goodbye has gone."""
        return not self._goodbyes_left and self._held is None

    @property
    def has_unsent_packets(self) -> bool:
        return bool(self._unsent)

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

    def on_report(self, report: Report, now: float) -> None:
        round_trip_packets = (self._packets - 1 - report.newest_index) % INDEX_MODULUS
        self._adapter.update(report, now, self._packets - 1 - round_trip_packets, self._packets - 1)
        self._for_encoder.put((report, round_trip_packets))

    def on_receipt(self, receipt: Receipt) -> None:
        self._for_encoder.put(receipt)

    def datagrams(self, report: Report | None, receipt: Receipt | None, now: float) -> list[bytes]:
        """Those that may go now. `report` is how the peer's own stream is arriving."""
        ready = []
        while self._held is not None or self._hold_next(report, receipt, now):
            if self.send_time is not None and self.send_time > now:
                break
            assert self._held is not None
            self.pacer.record(len(self._held) + self.overhead_bytes, now)
            ready.append(self._held)
            self._held = self.send_time = None
        return ready

    def _queue(self, packets: list[bytes]) -> None:
        for data in packets:
            packet, waiting, self._first_of_pair = read_packet(data), self._first_of_pair, ()
            if self.encoder.sends_pairs and not packet.index % 2 and packet.end is None:
                self._first_of_pair = (data,)
            else:
                self._unsent.append((*waiting, data))

    def _hold_next(self, report: Report | None, receipt: Receipt | None, now: float) -> bool:
        while self._unsent:
            packets = self._unsent.popleft()
            self._packets = read_packet(packets[-1]).index + 1
            urgent = report and (report.wants_key or report.wants_weights or report.queue_delay > QUEUE_DELAY)
            due = urgent or self._packets % REPORT_PACKETS == 0
            datagram = Datagram(packets, report if due else None, receipt=self._due_receipt(receipt))
            time = self.pacer.send_time(len(write_datagram(datagram)) + self.overhead_bytes, now)
            if time <= now + STALE_SECONDS:
                # With this stamp, the receiver does not take our own delays for the link's.
                stamp = round((time - self._packets * float(PACKET_SECONDS)) / DELAY_UNIT) % 256
                self._held, self.send_time = write_datagram(replace(datagram, stamp=stamp)), time
                return True
        if self.finished and self._goodbyes_left:
            self._goodbyes_left, self._held = self._goodbyes_left - 1, write_datagram(Datagram((), bye=True))
            self.send_time = self.pacer.send_time(len(self._held) + self.overhead_bytes, now + GOODBYE_SECONDS)
        return self._held is not None

    def _due_receipt(self, receipt: Receipt | None) -> Receipt | None:
        """At once when an increment is whole or a symbol is missing, and otherwise with every other report."""
        if receipt is None:
            return None
        news, self._receipted = receipt.avatar != self._receipted or receipt.unsolved > 0, receipt.avatar
        return receipt if news or self._packets % (2 * REPORT_PACKETS) == 2 else None

    def _update_encoder(self) -> None:
        while not self._for_encoder.empty():
            news = self._for_encoder.get()
            if isinstance(news, Avatar):
                self.encoder.send_avatar(news)
            elif isinstance(news, Text):
                self.encoder.text.add(news)
            elif isinstance(news, Receipt):
                self.encoder.on_receipt(news)
            else:
                self.encoder.bitrate = self._adapter.bitrate
                self.encoder.on_report(*news)
