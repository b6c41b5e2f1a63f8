"""Squeezes what AV1 repeats from one frame's header to the next.

At our rates a frame is often under 50 bytes and half of it is header. The model starts afresh at
each key picture, which is when a decoder can start too.
"""

import numpy as np

from ...protocol.wire import Reader, sized
from ..bitstream import entropy
from ..compiled import kernel

HEADER_BYTES = 18
HISTORY = 4  # frames
_FRAME_WITH_SIZE = 0x32


@kernel
def _code(coder: np.ndarray, data: np.ndarray, body: np.ndarray, earlier: np.ndarray, counts: np.ndarray) -> None:
    """A bit's odds depend on the same bit in two earlier headers, and on how those have been doing."""
    misses = 0
    for at in range(HEADER_BYTES):
        byte = 0
        for place in range(7, -1, -1):
            last, older = earlier[0, at] >> place & 1, earlier[HISTORY - 1, at] >> place & 1
            agree = last == earlier[1, at] >> place & 1
            tally = counts[at >> 1, int(last == older) + 2 * int(agree), int(misses & 3 > 0) + int(misses & 0xFC > 0)]
            chance = entropy.ONE * (2 * tally[1] + 1) // (2 * (tally[0] + tally[1]) + 2)
            miss = entropy.bit(coder, data, min(max(chance, 32), entropy.ONE - 32), body[at] >> place & 1 != last)
            tally[int(miss)] += 1
            misses = (misses << 1 | miss) & 0xFF
            byte |= (last ^ miss) << place
        body[at] = byte
    for at in range(HEADER_BYTES):
        for age in range(HISTORY - 1, 0, -1):
            earlier[age, at] = earlier[age - 1, at]
        earlier[0, at] = body[at]


class HeaderModel:
    """Packs, or unpacks, the frames that follow one key picture, in order."""

    def __init__(self) -> None:
        self._earlier = np.zeros((HISTORY, HEADER_BYTES), np.uint8)
        self._counts = np.ones((HEADER_BYTES // 2, 4, 3, 2), np.int64)

    def pack(self, unit: bytes) -> bytes:
        """`unit` is a single frame OBU."""
        reader = Reader(unit, "SVT-AV1's output")
        reader.require(reader.byte() == _FRAME_WITH_SIZE, "not a frame")
        body = reader.sized()
        reader.require(not reader.remaining, "more than a frame")
        head = np.frombuffer(body[:HEADER_BYTES].ljust(HEADER_BYTES, b"\0"), np.uint8).copy()
        coder, data = entropy.writer(), np.zeros(8 * HEADER_BYTES + 8, np.uint8)
        _code(coder, data, head, self._earlier, self._counts)
        return sized(data[: entropy.finish(coder, data)].tobytes()) + body[HEADER_BYTES:]

    def unpack(self, packed: bytes) -> bytes:
        reader = Reader(packed, "an AV1 picture")
        data, head = np.frombuffer(reader.sized(), np.uint8).copy(), np.zeros(HEADER_BYTES, np.uint8)
        _code(entropy.reader(data), data, head, self._earlier, self._counts)
        return bytes([_FRAME_WITH_SIZE]) + sized(head.tobytes() + reader.rest())
