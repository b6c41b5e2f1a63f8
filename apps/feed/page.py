"""The transparent page for a browser source."""

import asyncio
import json
import struct
import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from websockets.asyncio.server import ServerConnection, broadcast

from ..web.server import PageServer, keeping_up
from .viewer import Sign

# Beyond the quickest packet, for those that are held up. It grows with how uneven they are.
BUFFER_SECONDS, MOST_BUFFER_SECONDS, ON_TIME_PERCENT = 0.09, 0.4, 98
MEMORY_PICTURES = 500
RESTART_SECONDS = 2.0  # a step in the programme's time this large is a new start, not drift


class ProgrammeClock:
    """Maps the programme's time to ours by the quickest recent arrival, so drift never adds up."""

    def __init__(self) -> None:
        self._offsets: deque[float] = deque(maxlen=MEMORY_PICTURES)

    def due(self, programme_time: float, arrived: float) -> float:
        offset = arrived - programme_time
        if self._offsets and abs(offset - self._offsets[-1]) > RESTART_SECONDS:
            self._offsets.clear()
        self._offsets.append(offset)
        quickest, slow = np.percentile(self._offsets, [0, ON_TIME_PERCENT])
        return float(programme_time + np.clip(slow, quickest + BUFFER_SECONDS, quickest + MOST_BUFFER_SECONDS))


def _play(fetch: Callable[[], Sign | None], delay: float, send: Callable[[bytes], None], stop: threading.Event) -> None:
    clock, start = ProgrammeClock(), time.monotonic()
    while not stop.is_set():
        if (sign := fetch()) is None:
            stop.wait(0.02)
            continue
        wait = clock.due(sign.time, sign.arrived or start + sign.time) + delay - time.monotonic()
        if wait > -0.1 and not stop.wait(wait):
            send(struct.pack("<HH", *sign.rgba.shape[1::-1]) + sign.rgba.tobytes())


async def serve_overlay(fetch: Callable[[], Sign | None], corner: str, size: float, delay: float, port: int) -> None:
    pages, loop, stop = set[ServerConnection](), asyncio.get_running_loop(), threading.Event()

    async def watch(page: ServerConnection) -> None:
        await page.send(json.dumps({"corner": corner, "size": size}))
        pages.add(page)
        await page.wait_closed()
        pages.discard(page)

    def send(message: bytes) -> None:
        loop.call_soon_threadsafe(lambda: broadcast(keeping_up(pages), message))

    server = PageServer("overlay.html", watch, lasting=port != 0)
    await server.start(port)
    print(server.url, flush=True)
    try:
        await asyncio.to_thread(_play, fetch, max(delay, 0.0), send, stop)
    finally:
        stop.set()
        await server.close()
