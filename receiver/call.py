"""The receiving half of a call: packets in as they arrive, spans out when they are due."""

import queue
from dataclasses import replace

import numpy as np

from ..protocol.datagram import INDEX_MODULUS, QUEUE_DELAY, Receipt, Report
from ..protocol.limits import MAX_WAITING_PACKETS
from ..protocol.packet import Packet
from .decoder import Decoder, Span
from .playout import Playout
from .reception import RATE_SECONDS, Reception

SILENCE_LEVEL = 0.003
QUEUED_RATE_SECONDS = 0.55
MAX_UNREAD_PACKETS = 4 * MAX_WAITING_PACKETS


class CallReceiver:
    """`play` does the slow work, and may run in a thread of its own."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder, self.reception, self._playout = decoder, Reception(), Playout()
        self._unread: queue.SimpleQueue[tuple[Packet, float]] = queue.SimpleQueue()
        self.receipt: Receipt | None = None
        # So that a recording starts where the peer did, even if the first packets are lost.
        decoder.queue.next_index = 0

    def receive(self, packets: list[Packet], wire_bytes: int, stamp: int, now: float) -> None:
        """Those of one datagram."""
        self.reception.arrived(packets[-1].index, len(packets), now, wire_bytes, stamp)
        for packet in packets:
            if self._unread.qsize() < MAX_UNREAD_PACKETS:
                self._unread.put((packet, now))

    def report(self, now: float) -> Report:
        reception, (parcel, refused) = self.reception, self.decoder.avatars.receipt
        # While a queue stands, packets arrive as fast as the link can go, so a short look gives its rate.
        delay, newest = reception.queue_delay, reception.newest_index % INDEX_MODULUS
        bitrate = reception.bitrate(now, QUEUED_RATE_SECONDS if delay > QUEUE_DELAY else RATE_SECONDS)
        wants_key, wants_weights, texts = self.decoder.wants_key, self.decoder.wants_weights, self.decoder.text.count
        return Report(reception.loss, delay, bitrate, parcel, wants_key, refused, newest, texts, wants_weights)

    @property
    def play_time(self) -> float | None:
        """When the next span is due."""
        waiting = self._playout.started and not self.decoder.ended
        return self._playout.due(self.decoder.queue.next_index or 0) if waiting else None

    def play(self, now: float) -> list[Span]:
        """The span that is due, if one is. It comes alone, so that a caller who is behind reads packets in between."""
        self._read()
        if (due := self.play_time) is None or due > now:
            return []
        missing = self.decoder.queue.peek(self.decoder.queue.next_index or 0) is None
        span = self.decoder.play_next()
        silent = span.sound is None or float(np.abs(span.sound).max(initial=0)) < SILENCE_LEVEL
        return [replace(span, seconds=self._playout.duration(silent, missing))]

    def flush(self) -> list[Span]:
        """What has arrived but is not due yet, for a recording."""
        self._read()
        spans: list[Span] = []
        while len(self.decoder.queue) and not self.decoder.ended and len(spans) < MAX_WAITING_PACKETS:
            spans.append(replace(self.decoder.play_next(), seconds=0.0))
        return spans

    def _read(self) -> None:
        while not self._unread.empty():
            packet, arrived = self._unread.get()
            if packet.index > (self.decoder.queue.next_index or 0) + MAX_WAITING_PACKETS:
                self.decoder.skip_to(packet.index)
                self._playout.restart()
            self._playout.arrived(packet.index, arrived, len(self.decoder.sound_copies(packet)))
            self.decoder.accept(packet)
            avatars, newest = self.decoder.avatars, self.decoder.queue.newest_index % INDEX_MODULUS
            self.receipt = Receipt(*avatars.last_increment, avatars.log.solved, avatars.log.unsolved, newest)
