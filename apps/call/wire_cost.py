"""What the network adds to each of a call's packets."""

from ...protocol.limits import MIN_CALL_BITRATE
from ...protocol.packet import MEAN_DATAGRAM_BYTES

RECORD_BYTES = 3 + 10  # our record's header, and SRTP's tag
IPV4_BYTES = 20 + 8 + RECORD_BYTES  # with IP and UDP
OVERHEAD_BYTES = IPV4_BYTES + MEAN_DATAGRAM_BYTES
CONSENT_BITRATE = 32  # for simulations: a challenge and three answers of 4 bytes each, every 4 s
TURN_BYTES, TURN_PADDING_BYTES, WEBSOCKET_BYTES = 4, 3, 8
TLS_BYTES = 29
BITRATE_PER_HEADER_BYTE = 70  # a byte in each datagram


def _ip_bytes(host: str) -> int:
    return 40 if ":" in host else 20


def udp_bytes(host: str) -> int:
    return _ip_bytes(host) + 8


def tcp_bytes(host: str, tls: bool) -> int:
    """Our own segment's headers, and our acknowledgement of the peer's datagram."""
    return 2 * (_ip_bytes(host) + 32) + TLS_BYTES * tls


def lowest_bitrate(overhead_bytes: int) -> int:
    """That leaves space for speech, on a path which adds so much to a datagram."""
    return MIN_CALL_BITRATE + BITRATE_PER_HEADER_BYTE * (overhead_bytes - IPV4_BYTES)
