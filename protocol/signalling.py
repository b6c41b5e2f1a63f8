"""Messages to and from a relay, and between callers before they connect. All are msgpack maps."""

from typing import Any

import msgpack

from .errors import BadData, LipwireError
from .limits import MAX_LIST_ITEMS, MAX_MESSAGE_BYTES

CALL_VERSION = 3


def check_call_version(theirs: int) -> None:
    if theirs > CALL_VERSION:
        raise LipwireError("the peer has a newer Lipwire; update this end, and call again")
    if theirs < CALL_VERSION:
        raise LipwireError("the peer has an older Lipwire; ask them to update it, and call again")


def write_message(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"kind": kind, **fields})


class Message:
    """Every field is checked for its type as it is taken."""

    def __init__(self, data: bytes | str) -> None:
        if not isinstance(data, bytes) or len(data) > MAX_MESSAGE_BYTES:
            raise _garbled("it is text, or too long")
        try:
            self._fields = msgpack.unpackb(
                data, max_array_len=MAX_LIST_ITEMS, max_map_len=MAX_LIST_ITEMS, max_ext_len=0
            )
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise _garbled("it is not msgpack") from error
        if not isinstance(self._fields, dict):
            raise _garbled("it is not a map")
        self.kind: str = self.take("kind", str)

    def take(self, name: str, kind: type) -> Any:
        value = self._fields.get(name)
        if type(value) is not kind:
            raise _garbled(f"its {name} is missing or of the wrong type")
        return value

    def take_or(self, name: str, default: Any) -> Any:
        """For a field that an earlier release does not send."""
        return self.take(name, type(default)) if name in self._fields else default

    def texts(self, name: str) -> list[str]:
        values = self.take(name, list)
        if not all(isinstance(value, str) for value in values):
            raise _garbled(f"its {name} are not all text")
        return values

    def expect(self, kind: str) -> "Message":
        if self.kind != kind:
            raise _garbled(f"it is not the {kind} message that was due")
        return self


def _garbled(problem: str) -> BadData:
    return BadData(f"the other side sent a garbled message ({problem}); check that it runs Lipwire")
