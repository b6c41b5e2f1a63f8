"""The thread that plays a live stream: takes packets as they arrive, and gives spans when they are due."""

import queue
import time
from collections.abc import Callable

import numpy as np

from ..protocol.limits import MAX_WAITING_PACKETS
from ..protocol.packet import Packet
from ..receiver.decoder import Decoder, Span
from ..receiver.playout import Playout

SILENCE_LEVEL = 0.003


class Playback:
    """Call `run` in a thread. `show` gets each span with how long it should last, 0 if it is skipped."""

    def __init__(self, decoder: Decoder, playout: Playout, show: Callable[[Span, float], None]) -> None:
        self._decoder, self._playout, self._show = decoder, playout, show
        self._inbox: queue.SimpleQueue[tuple[Packet, float] | None] = queue.SimpleQueue()

    def arrived(self, packet: Packet, now: float) -> None:
        if self._inbox.qsize() < 4 * MAX_WAITING_PACKETS:
            self._inbox.put((packet, now))

    def stop(self) -> None:
        """What has arrived is still played, at once."""
        self._inbox.put(None)

    def run(self) -> None:
        decoder, playout = self._decoder, self._playout
        while not decoder.ended:
            wait = max(0.0, playout.due(decoder._next or 0) - time.monotonic()) if playout.started else None
            try:
                arrival = self._inbox.get(timeout=wait)
            except queue.Empty:
                span = decoder.play()
                silent = span.sound is None or float(np.abs(span.sound).max(initial=0)) < SILENCE_LEVEL
                self._show(span, playout.duration(silent))
                continue
            if arrival is None:
                break
            packet, now = arrival
            if decoder._next is not None and packet.index > decoder._next + MAX_WAITING_PACKETS:
                decoder._skip_to(packet.index)
                playout.restart()
            playout.arrived(packet.index, now)
            decoder._accept(packet)
        for _ in range(MAX_WAITING_PACKETS):
            if decoder._waiting and not decoder.ended:
                self._show(decoder.play(), 0.0)
