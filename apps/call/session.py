"""Runs an endpoint in real time over a channel, with one thread to encode and one to decode."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from ...protocol.errors import LipwireError
from ...protocol.text import Text
from ...receiver.decoder import Span
from ...sender.speech.captions import Captioner
from ..live.captions import LiveCaptions
from ..live.capture import Source
from ..live.clock import FrameClock
from .endpoint import Endpoint, Event

IDLE_SECONDS = 0.25
LAST_PACKETS_SECONDS = 0.6  # after we hang up, for the peer's last packets
GOODBYE_SECONDS = 3.5  # the cap can hold our last datagrams back for a whole window
CROWDED_SECONDS = 0.02  # between tries, while a probe waits for space under the cap


class Line(Protocol):
    """What carries a session's datagrams."""

    @property
    def overhead_bytes(self) -> int: ...

    def listen(self, receiver: Callable[[bytes, float], None], may_send: Callable[[int, float], bool]) -> None: ...

    def flush(self) -> bool:
        """Sends what it has of its own, and says whether all of that has gone."""

    def send(self, data: bytes) -> None: ...


class Session:
    def __init__(
        self,
        channel: Line,
        source: Source,
        endpoint: Endpoint,
        show: Callable[[Span], None],
        notify: Callable[[Event], None],
        captioner: Captioner | None = None,
    ) -> None:
        """`show` is called in the decoding thread, and `notify` in the event loop."""
        self._loop = asyncio.get_running_loop()
        self._channel, self.endpoint, self._show, self._notify = channel, endpoint, show, notify
        self._captions = LiveCaptions(captioner, endpoint.send_text) if captioner else None
        self.clock = FrameClock(source, self._all_text_sent)
        self._may_send, self._may_play = asyncio.Event(), threading.Event()
        self._playing = True
        self._ending: asyncio.Future[Event] = self._loop.create_future()
        channel.listen(self._receive, endpoint.may_send)

    def hang_up(self) -> None:
        self.clock.stop()

    def hang_up_with(self, notice: str) -> None:
        """The peer is told why."""
        self.endpoint.send_text(Text("notice", notice))
        self.clock.wind_down()

    def _all_text_sent(self) -> bool:
        return (self._captions is None or self._captions.finish()) and not self.endpoint.has_unsent_text()

    async def run(self) -> str:
        """Returns how the call ended, or raises if it broke."""
        encoding, playing = (asyncio.ensure_future(asyncio.to_thread(work)) for work in (self._encode, self._play))
        sending = asyncio.create_task(self._send())
        try:
            await asyncio.wait(
                list[asyncio.Future]([self._ending, encoding, playing, sending]), return_when=asyncio.FIRST_COMPLETED
            )
            we_hung_up = not self._ending.done()
            await asyncio.wait([self._ending], timeout=LAST_PACKETS_SECONDS)
        finally:
            self.clock.stop()
            await asyncio.wait([encoding])
            with suppress(TimeoutError):
                await asyncio.wait_for(self._sent_all(sending), GOODBYE_SECONDS)
            self._playing = False
            self._may_play.set()
            await asyncio.wait([playing])
            sending.cancel()
            self._pass_events_on()
        for task in (encoding, playing, sending):
            if task.done() and not task.cancelled() and (error := task.exception()):
                if isinstance(error, (LipwireError, OSError, MemoryError)):
                    raise error
                raise LipwireError(f"the call broke ({error!r}); call again, and report this if it recurs") from error
        if self._ending.done() and self._ending.result().kind == "failed":
            raise LipwireError(self._ending.result().text)
        return "You hung up." if we_hung_up else self._ending.result().text

    def _encode(self) -> None:
        try:
            for sound, picture, late_seconds in self.clock.ticks():
                if self._captions:
                    self._captions.add_sound(sound)
                self.endpoint.add_sound(sound)
                self._wake_sender()
                self.endpoint.add_picture(picture, late_seconds)
                self._wake_sender()
            self.endpoint.add_sound(self.clock.last_sound)
        finally:
            if self._captions:
                self._captions.finish()
            self.endpoint.hang_up()
            self._loop.call_soon_threadsafe(self._may_send.set)

    def _wake_sender(self) -> None:
        if self.endpoint.has_unsent_packets:
            self._loop.call_soon_threadsafe(self._may_send.set)

    def _play(self) -> None:
        playing = True
        while playing:
            due = self.endpoint.play_time
            self._may_play.wait(IDLE_SECONDS if due is None else due - time.monotonic())
            self._may_play.clear()
            playing = self._playing
            for span in self.endpoint.spans_to_play(time.monotonic()):
                self._show(span)

    async def _send(self) -> None:
        while True:
            self._may_send.clear()
            since = time.monotonic()
            if not self._channel.flush():  # a probe goes first, since the path may be dead
                await asyncio.sleep(CROWDED_SECONDS)
                continue
            self.endpoint.set_overhead(self._channel.overhead_bytes)
            for data in self.endpoint.datagrams_to_send(time.monotonic()):
                self._channel.send(data)
            self.endpoint.on_sent(since, time.monotonic())
            self._pass_events_on()
            due = self.endpoint.send_time
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS if due is None else due - time.monotonic()):
                    await self._may_send.wait()

    async def _sent_all(self, sending: asyncio.Task) -> None:
        while not (self.endpoint.closed or sending.done()):
            await asyncio.sleep(0.02)

    def _receive(self, data: bytes, arrived: float) -> None:
        self.endpoint.receive_datagram(data, arrived)
        self._may_send.set()  # to answer a request, and to time the next of our own
        self._may_play.set()

    def _pass_events_on(self) -> None:
        while event := self.endpoint.next_event():
            if event.kind in ("ended", "failed"):
                self._ending.set_result(event)
            else:
                self._notify(event)
