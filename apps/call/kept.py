"""Which of a call's avatars are worth keeping for the next."""

from collections import deque

from ...codec.model.avatar import Avatar
from .endpoint import Event

KEPT_STATES = 3
MAX_OWN_BYTES = 450_000  # a larger avatar would leave a later call too little space to grow, so the last one is kept


class KeptAvatars:
    """The peer keeps its last state that we confirmed, which is among the last few that we received."""

    def __init__(self) -> None:
        self.received: deque[bytes] = deque(maxlen=KEPT_STATES)
        self._learned: Avatar | None = None

    def add(self, event: Event) -> None:
        if event.avatar and event.kind == "avatar received":
            self.received.append(bytes(event.avatar))
        elif event.avatar and event.kind == "avatar learned":
            self._learned = event.avatar

    @property
    def own(self) -> Avatar | None:
        return self._learned if self._learned and len(bytes(self._learned)) <= MAX_OWN_BYTES else None
