"""Increments: small additions to an avatar, sent as one growing log of symbols.

Each increment builds on the one before, so none may be lost. A repair symbol is a random XOR of a stretch of the
log, and makes up for any one symbol of that stretch.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from . import limits
from .container import Chunk, digest, read_chunks, write_chunks
from .wire import CutShort, Reader, sized, varints
from .work import MIXTURE_UNITS, Work

SYMBOL_BYTES = 20
CHECK_BYTES = 2
_WORDS = SYMBOL_BYTES // 4


class Increment(NamedTuple):
    number: int  # of the avatar that it makes, as a packet's view gives it. Odd, or 0 for the start of the next.
    base: int | None  # the number of the avatar that it adds to, or None if it starts one
    chunks: list[Chunk]


def _record(increment: Increment) -> bytes:
    base = 0 if increment.base is None else increment.base + 1
    body = varints(increment.number, base) + write_chunks(increment.chunks)
    record = sized(body) + digest(body)[:CHECK_BYTES]
    return record + bytes(-len(record) % SYMBOL_BYTES)


def read_known(section: bytes) -> tuple[int, int, int]:
    """The first symbol, the packet in which the key picture began, and how many pictures."""
    reader = Reader(section, "an avatar's increment")
    first, key_index = (reader.number("an index", limits.MAX_SYMBOL_INDEX) for _ in range(2))
    return first, key_index, reader.number("its pictures", limits.MAX_SEQUENCE_PICTURES, 1)


def _mixture(packet_index: int, place: int, span: int) -> int:
    """Bit k says whether a repair symbol holds the kth symbol before its stretch's end."""
    noise = hashlib.shake_128(varints(packet_index, place)).digest(-(-span // 8))
    return int.from_bytes(noise, "little") & (1 << span) - 1


def _xor_of_last(log: bytearray, end: int, mixture: int) -> int:
    """Of the symbols that `mixture` picks, counting back from symbol `end` of `log`."""
    count = mixture.bit_length()
    picked = np.unpackbits(np.frombuffer(mixture.to_bytes(count // 8 + 1, "little"), np.uint8), bitorder="little")
    symbols = np.frombuffer(bytes(log[(end - count) * SYMBOL_BYTES : end * SYMBOL_BYTES]), np.uint32)
    return int.from_bytes(np.bitwise_xor.reduce(symbols.reshape(-1, _WORDS)[::-1][picked[:count] > 0]).tobytes())


class OutgoingLog:
    def __init__(self) -> None:
        self._log = bytearray()
        self._first = 0  # the index of the first symbol that is kept
        self.sent = 0

    @property
    def end(self) -> int:
        return self._first + len(self._log) // SYMBOL_BYTES

    def append(self, increment: Increment) -> None:
        self._log += _record(increment)

    def append_known(self, chunk: Chunk, key_index: int, count: int) -> bytes:
        """Adds a chunk of `count` AV1 pictures that have been sent already. Gives the section that says so."""
        assert self.sent == self.end
        section = varints(self.end, key_index, count)
        self.append(Increment(0, None, [chunk]))
        self.sent = self.end
        return section

    def drop_unsent(self) -> None:
        del self._log[(self.sent - self._first) * SYMBOL_BYTES :]

    def start_afresh(self) -> None:
        """Skips a symbol. A receiver then cannot read on, until a repair tells it to drop all that came before."""
        self._log, self._first, self.sent = bytearray(), self.end + 1, self.end + 1

    def forget_before(self, symbol: int) -> None:
        """No receiver needs those symbols again."""
        symbol = min(max(symbol, self._first), self.sent)
        del self._log[: (symbol - self._first) * SYMBOL_BYTES]
        self._first = symbol

    def source_section(self, count: int) -> bytes:
        first, self.sent = self.sent, min(self.sent + min(count, limits.MAX_SOURCE_SYMBOLS), self.end)
        return (
            varints(first) + self._log[(first - self._first) * SYMBOL_BYTES : (self.sent - self._first) * SYMBOL_BYTES]
        )

    def repair_section(self, packet_index: int, count: int) -> bytes | None:
        """Over all that has been sent and is still needed."""
        span = self.sent - self._first
        if not 0 < span <= limits.MAX_LOG_WINDOW_SYMBOLS:
            return None
        mixtures = (_mixture(packet_index, place, span) for place in range(min(count, limits.MAX_REPAIR_SYMBOLS)))
        return varints(self._first, span) + b"".join(
            _xor_of_last(self._log, span, m).to_bytes(SYMBOL_BYTES) for m in mixtures
        )


class IncomingLog:
    def __init__(self) -> None:
        self._log = bytearray()  # solved symbols
        self._first = self._parsed = 0  # the first that is kept, and the start of the next increment
        # Each equation is filed under its latest symbol. Bit k of its mixture is the kth symbol before that.
        self._equations: dict[int, tuple[int, int]] = {}
        self._work = Work()  # since the last packet was read to its end

    @property
    def solved(self) -> int:
        """Every symbol before this one is known."""
        return self._first + len(self._log) // SYMBOL_BYTES

    @property
    def unsolved(self) -> int:
        """How many later symbols' worth have arrived."""
        return len(self._equations)

    def add_source(self, section: bytes) -> None:
        reader = Reader(section, "an avatar's increment")
        first = reader.number("a symbol's number", limits.MAX_SYMBOL_INDEX)
        for index, value in enumerate(_symbols(reader, limits.MAX_SOURCE_SYMBOLS), first):
            self._add(index, 1, value)

    def add_known(self, first: int, chunk: Chunk) -> None:
        reader = Reader(_record(Increment(0, None, [chunk])), "an avatar's increment")
        for index, value in enumerate(_symbols(reader, limits.MAX_INCREMENT_BYTES // SYMBOL_BYTES), first):
            self._add(index, 1, value)

    def add_repair(self, packet_index: int, section: bytes) -> None:
        reader = Reader(section, "an avatar's increment")
        first = reader.number("a symbol's number", limits.MAX_SYMBOL_INDEX)
        span = reader.number("a repair's span", limits.MAX_LOG_WINDOW_SYMBOLS, 1)
        if first > self.solved:  # the sender has started afresh there, and will not repair what came before
            self._log, self._first, self._parsed = bytearray(), first, first
            self._equations = {i: row for i, row in self._equations.items() if i - row[0].bit_length() >= first - 1}
        for place, value in enumerate(_symbols(reader, limits.MAX_REPAIR_SYMBOLS) if first >= self._first else ()):
            self._add(first + span - 1, _mixture(packet_index, place, span), value)

    def next_increment(self) -> Increment | None:
        self._solve()
        reader = Reader(bytes(self._log[(self._parsed - self._first) * SYMBOL_BYTES :]), "an avatar's increment")
        start, self._parsed = self._parsed, self.solved  # damage is passed over, so that it is reported once
        try:
            body, check = reader.take(reader.number("its size", limits.MAX_INCREMENT_BYTES)), reader.take(CHECK_BYTES)
        except CutShort:
            self._parsed, self._work = start, Work()
            return None
        self._parsed = start + -(-reader.position // SYMBOL_BYTES)
        reader = Reader(body, "an avatar's increment")
        reader.require(check == digest(body)[:CHECK_BYTES], "its check fails")
        number = reader.number("its number", 2 * limits.MAX_INCREMENT_NUMBER)
        base = reader.number("its base", 2 * limits.MAX_INCREMENT_NUMBER)
        reader.require(number % 2 or not number, "its number is even")
        return Increment(number, base - 1 if base else None, read_chunks(reader.rest()))

    def _add(self, index: int, mixture: int, value: int) -> None:
        while mixture and index < self.solved + limits.MAX_LOG_WINDOW_SYMBOLS:
            gap = (mixture & -mixture).bit_length() - 1
            index, mixture = index - gap, mixture >> gap
            if index < self.solved:
                return
            if index not in self._equations:
                self._equations[index] = mixture, value
                return
            if not self._work.may_eliminate(mixture.bit_length()):
                return
            mixture, value = mixture ^ self._equations[index][0], value ^ self._equations[index][1]

    def _solve(self) -> None:
        while row := self._equations.get(self.solved):
            kept, earlier = self.solved - self._first, row[0] >> 1
            if not self._work.may_combine(earlier and earlier.bit_length() + MIXTURE_UNITS):
                break
            del self._equations[self.solved]
            if earlier.bit_length() <= kept:
                self._log += (row[1] ^ (_xor_of_last(self._log, kept, earlier) if earlier else 0)).to_bytes(
                    SYMBOL_BYTES
                )
        if (spare := min(self._parsed, self.solved - limits.MAX_LOG_WINDOW_SYMBOLS) - self._first) > 0:
            del self._log[: spare * SYMBOL_BYTES]
            self._first += spare


def _symbols(reader: Reader, most: int) -> list[int]:
    count, rest = divmod(reader.remaining, SYMBOL_BYTES)
    reader.require(not rest and count <= most, "a symbol is cut short, or there are too many")
    return [int.from_bytes(reader.take(SYMBOL_BYTES)) for _ in range(count)]
