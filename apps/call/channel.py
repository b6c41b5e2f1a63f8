"""An unreliable, encrypted datagram channel that finds a path to the peer, and finds another when that one breaks.

Routine challenges and their answers ride on the call's own datagrams. Everything else goes through the outbox, and so
stays within the call's cap.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

from ...protocol.errors import BadData, LipwireError
from ...protocol.forwarding import Stage, stage_of
from ...protocol.limits import MAX_BITRATE
from ...protocol.packet import WINDOW_SECONDS
from ...protocol.signalling import Message, write_message
from .outbox import Outbox
from .path_choice import TOKEN_BYTES, Cost, PathChoice
from .paths import Addresses, OnDatagram, Path, read_addresses, write_addresses
from .records import Records
from .retry import Retry
from .routes import Routes
from .servers import Servers
from .wire_cost import RECORD_BYTES, lowest_bitrate

CONNECT_SECONDS = 45
TICK_SECONDS = 0.05
SETUP_BITRATE = 16_000  # the most before a call, when nothing is known of the link
EARLY_DATAGRAMS, ANSWER_SENDINGS, ADDRESS_SENDINGS = 24, 3, 6
TRAIN_DATAGRAMS, TRAIN_BYTES = 8, 110  # sent back to back before a call; their spacing gives the link's rate
NO_PATH = "found no network path to the peer; give --relay a `lipwire relay` that both of you can reach"
_CHALLENGE, _ANSWER, _TRAIN, _HANDSHAKE, _ADDRESSES = 1, 2, 4, 8, 16

Receiver = Callable[[bytes, float], None]


class Channel:
    def __init__(self, bind: str | None, servers: Servers, bitrate: int = MAX_BITRATE) -> None:
        """`bitrate` is the call's cap."""
        self.outbox, self.records, self._bitrate = Outbox(min(bitrate, SETUP_BITRATE)), Records(), bitrate
        self.routes = Routes(bind, servers, self.outbox, self._receive)
        self._choice = PathChoice(self._cost)
        self.peer_addresses: Addresses = {}
        self._peer_key = b""
        self._told: Addresses = {}  # our addresses, as last sent to the peer
        self._telling, self._untold = Retry(0.5, 4), 0
        self._answers: list[bytes] = []
        self._train: list[float] = []
        self._train_sent_at = 0.0
        self._early: deque[tuple[bytes, float]] = deque(maxlen=EARLY_DATAGRAMS)
        self._receiver: Receiver = lambda *arrival: self._early.append(arrival)
        self._ticking: asyncio.Task[None] | None = None
        self.has_heard_peer = False  # under the call's own keys
        self.on_greeting: OnDatagram = lambda *_: None
        self.on_handshake: Callable[[bytes], None] = lambda _: None

    async def open(self, port: int = 0, relay: str | None = None) -> None:
        await self.routes.open(port, relay)
        if self.routes.relay:
            self.routes.relay.on_registered = self._choice.try_again
        self._ticking = asyncio.create_task(self._tick())

    def listen(self, receiver: Receiver, may_send: Callable[[int, float], bool]) -> None:
        """`receiver` gets each datagram and when it came, starting with those that came while we were not ready."""
        self._receiver, self.outbox.may_send = receiver, may_send
        while self._early:
            receiver(*self._early.popleft())

    @property
    def path(self) -> Path | None:
        return self._choice.path

    @property
    def side(self) -> int:
        """0 at one end, and 1 at the other."""
        return int(self.records.public_key > self._peer_key)

    @property
    def is_direct(self) -> bool:
        return self.path is not None and not self._cost(self.path)[0]

    @property
    def has_early_datagrams(self) -> bool:
        """Whether any of the peer's call is waiting for `listen`."""
        return bool(self._early)

    @property
    def overhead_bytes(self) -> int:
        """That the network adds to a datagram."""
        assert self.path is not None
        return self.path.header_bytes + RECORD_BYTES

    def offer(self) -> dict[str, object]:
        self._told = self.routes.addresses
        return {"candidates": write_addresses(self._told), "key": self.records.public_key}

    def add_peer_addresses(self, message: Message) -> None:
        if (addresses := read_addresses(message.texts("candidates"))) != self.peer_addresses:
            self.peer_addresses = addresses
            self._choice.try_again()

    def expect_on(self, path: Path) -> None:
        """The peer has been heard there, which behind a NAT may be all that is known of its address."""
        self._choice.on_record(path, False, time.monotonic())

    async def connect(self, offer: Message, may_give_up: Callable[[], bool] = lambda: True) -> None:
        self.peer_addresses = self.peer_addresses or read_addresses(offer.texts("candidates"))
        self.records.agree(key := offer.take("key", bytes))
        self._peer_key, start = key, time.monotonic()
        if self.routes.relay:
            self.routes.relay.enter(Stage.CALL, self.records.derive(b"room"), self.side)
        while self.path is None:
            if time.monotonic() - start > CONNECT_SECONDS and may_give_up():
                raise LipwireError(self._why_no_path())
            await asyncio.sleep(TICK_SECONDS / 2)

    def send_handshake(self, data: bytes) -> None:
        assert self.path is not None
        self.path.send(self.records.seal(_HANDSHAKE, data))

    def send_train(self) -> None:
        assert self.path is not None
        self._train_sent_at = time.monotonic()
        for _ in range(TRAIN_DATAGRAMS):
            self.path.send(self.records.seal(_TRAIN, bytes(TRAIN_BYTES)))

    def train_bitrate(self) -> int:
        """At which the peer's train arrived, or 0 if too little of it did."""
        gaps = sorted(later - earlier for earlier, later in pairwise(self._train))
        # A lost datagram can only widen a gap, so one of the narrower is taken.
        return int(8 * (TRAIN_BYTES + self.overhead_bytes) / max(gaps[len(gaps) // 3], 1e-4)) if len(gaps) > 2 else 0

    async def settle(self) -> None:
        """Waits until the train no longer counts against the cap."""
        await asyncio.sleep(self._train_sent_at + WINDOW_SECONDS - time.monotonic())

    def flush(self) -> bool:
        return self.outbox.flush()

    def send(self, data: bytes) -> None:
        assert self.path is not None
        if self._choice.has_consent(now := time.monotonic()):
            # Each token waits for a datagram beside which it fits under the cap.
            asks = self._choice.is_challenge_due(now) and self.outbox.may_send(TOKEN_BYTES, now)
            answer = self._answers.pop() if self._answers and self.outbox.may_send(TOKEN_BYTES, now) else b""
            self._send_on(self.path, self._choice.challenge(self.path, now) if asks else b"", answer, data)

    async def close(self) -> None:
        if self._ticking:
            self._ticking.cancel()
        await self.routes.close()

    def _cost(self, path: Path) -> Cost:
        return not path.carrier.is_direct or self.peer_addresses.get(path.address, False), path.header_bytes

    def _leaves_space(self, path: Path) -> bool:
        return lowest_bitrate(path.header_bytes + RECORD_BYTES) <= self._bitrate

    def _why_no_path(self) -> str:
        paths = self.routes.through_relay + self.routes.paths_to(list(self.peer_addresses))
        if costly := [path.header_bytes for path in paths if not (path.carrier.is_direct or self._leaves_space(path))]:
            lowest = lowest_bitrate(min(costly) + RECORD_BYTES)
            return f"the only path left has headers that leave no space for speech; use --bitrate {lowest} or more"
        if self.routes.relay and self.routes.relay.is_full:
            return "found no direct path to the peer, and the relay is full; try again later, or use another"
        return NO_PATH

    async def _tick(self) -> None:
        choice, routes = self._choice, self.routes
        while True:
            now = time.monotonic()
            routes.tick(now, self.path is not None, choice.is_settled, choice.doubted_since)
            if self._peer_key:
                others = routes.paths_to(list(self.peer_addresses))
                for path in filter(self._leaves_space, choice.probes(routes.through_relay, others, now)):
                    self._probe(path)
                self._tell_addresses(now)
            self.outbox.flush()
            await asyncio.sleep(TICK_SECONDS)

    def _probe(self, path: Path) -> None:
        def send() -> None:
            self._send_on(path, self._choice.challenge(path, time.monotonic()), b"")

        self.outbox.put((path, "probe"), path.header_bytes + RECORD_BYTES + TOKEN_BYTES, send)

    def _tell_addresses(self, now: float) -> None:
        """Through whatever server carries the call, so that the peer can try for a direct path again."""
        if (path := self.path) is None or self.is_direct:
            return
        if self._told != self.routes.addresses:
            self._told, self._untold = self.routes.addresses, ADDRESS_SENDINGS
            self._telling.restart()
        if self._untold and self._telling.is_due(now):
            self._untold -= 1
            data = write_message("addresses", candidates=write_addresses(self._told))
            size = len(data) + self.overhead_bytes
            self.outbox.put("addresses", size, lambda: path.send(self.records.seal(_ADDRESSES, data)))

    def _send_on(self, path: Path, challenge: bytes, answer: bytes, data: bytes = b"") -> None:
        flags = _CHALLENGE * bool(challenge) | _ANSWER * bool(answer)
        path.send(self.records.seal(flags, challenge + answer + data))

    def _receive(self, record: bytes, path: Path) -> None:
        if stage_of(record) == Stage.MEETING:
            self.on_greeting(record, path)
            return
        if (unsealed := self.records.unseal(record)) is None:
            return
        (flags, data), now, self.has_heard_peer = unsealed, time.monotonic(), True
        challenge, data = (data[:TOKEN_BYTES], data[TOKEN_BYTES:]) if flags & _CHALLENGE else (b"", data)
        answer, data = (data[:TOKEN_BYTES], data[TOKEN_BYTES:]) if flags & _ANSWER else (b"", data)
        self._choice.on_record(path, bool(data), now)
        self._choice.on_answer(answer, now)
        if challenge and data:
            self._answers = [challenge] * ANSWER_SENDINGS
        elif challenge:  # a probe, whose answer tests the way back too
            size = path.header_bytes + len(record)
            self.outbox.put((path, "answer"), size, lambda: self._send_on(path, b"", challenge))
        if flags & _TRAIN:
            self._train = [*self._train, now][:TRAIN_DATAGRAMS]
        elif flags & _HANDSHAKE:
            self.on_handshake(data)
        elif flags & _ADDRESSES:
            with suppress(BadData):
                self.add_peer_addresses(Message(data))
        elif data:
            self._receiver(data, now)
