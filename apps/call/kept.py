"""Which of a call's avatars are worth keeping for the next."""

from collections import deque

from ...codec.model.avatar import Avatar
from .endpoint import Event

KEPT_STATES = 3


class KeptAvatars:
    """The peer keeps its last state that we confirmed, which is among the last few that we received."""

    def __init__(self) -> None:
        self._received: deque[Avatar] = deque(maxlen=KEPT_STATES)
        self.own: Avatar | None = None

    def add(self, event: Event) -> None:
        if event.avatar and event.kind == "avatar received":
            self._received.append(event.avatar)
        elif event.avatar and event.kind == "avatar learned":
            self.own = event.avatar

    @property
    def received(self) -> list[bytes]:
        """Their files."""
        return [bytes(avatar) for avatar in self._received]


def supersedes(grown: Avatar, own: Avatar | None, start: str) -> bool:
    """A short call with someone new grows a small avatar from nothing, which must not replace a better one."""
    return own is None or own.hash == start or len(bytes(grown)) > len(bytes(own))
