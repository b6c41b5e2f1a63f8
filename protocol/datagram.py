"""What wraps a packet on the wire: a call's datagram, and a feed's message."""

from dataclasses import dataclass

from .limits import MAX_PACKET_INDEX, MAX_PARCEL_NUMBER, MAX_SYMBOL_INDEX, MAX_TEXT_RECORDS
from .stream import MAGIC, MAX_HEADER_BYTES
from .wire import Reader, sized, varint, varints

_REPORT, _WANTS_KEY, _BYE, _REFUSED, _RECEIPT, _INCREMENT_REFUSED, _TEXT, _PAIR = (1 << n for n in range(8))
_WANTS_WEIGHTS = 128  # added to a report's loss
INDEX_MODULUS = 128
RATE_UNIT = 250  # bit/s
DELAY_UNIT = 0.01  # seconds
MEAN_DATAGRAM_BYTES = 5  # beside the packet: the flags, the stamp, and now and then a report or a receipt
QUEUE_DELAY = 0.06  # seconds of reported delay that mean a bottleneck is filling
MAX_PROGRAMME_MILLISECONDS = 1 << 48


@dataclass(frozen=True)
class Receipt:
    """How much of the log of increments has arrived."""

    avatar: int  # the number of the last increment
    refused: bool  # whether that one was unusable
    solved: int
    unsolved: int
    newest_index: int  # of the packets that have arrived, modulo INDEX_MODULUS


@dataclass(frozen=True)
class Report:
    """How the other direction is arriving."""

    loss: float
    queue_delay: float
    bitrate: float  # IP bits a second
    parcel: int  # the highest that is complete
    wants_key: bool
    refused: bool = False  # that parcel did not make a usable avatar
    newest_index: int = 0  # of the packets that have arrived, modulo INDEX_MODULUS
    text_records: int = 0  # that have arrived
    wants_weights: bool = False  # some of the receiver's differ from the sender's


@dataclass(frozen=True)
class Datagram:
    packets: tuple[bytes, ...]  # none, one, or two in a row
    report: Report | None = None
    bye: bool = False
    receipt: Receipt | None = None
    stamp: int = 0  # when it was sent, less its last packet's own time: in DELAY_UNITs, modulo 256


def write_datagram(datagram: Datagram) -> bytes:
    flags, fields = _BYE if datagram.bye else 0, b""
    if report := datagram.report:
        flags |= _REPORT | (_WANTS_KEY if report.wants_key else 0) | (_REFUSED if report.refused else 0)
        fields = bytes([min(100, round(100 * report.loss)) + _WANTS_WEIGHTS * report.wants_weights])
        levels = min(127, round(report.queue_delay / DELAY_UNIT)), min(round(report.bitrate / RATE_UNIT), 1 << 13)
        fields += varints(*levels, report.parcel, report.newest_index)
        if report.text_records:
            flags, fields = flags | _TEXT, fields + varint(report.text_records)
    if receipt := datagram.receipt:
        flags |= _RECEIPT | (_INCREMENT_REFUSED if receipt.refused else 0)
        fields += varints(receipt.avatar, receipt.solved, receipt.unsolved, receipt.newest_index)
    if len(datagram.packets) < 2:
        return bytes([flags, datagram.stamp]) + fields + b"".join(datagram.packets)
    first, second = datagram.packets
    return bytes([flags | _PAIR, datagram.stamp]) + fields + sized(first) + second[len(_index_after(first)) :]


def _index_after(packet: bytes) -> bytes:
    """The second packet of a pair is sent without it."""
    return varint(Reader(packet, "a packet").number("its index", MAX_PACKET_INDEX) + 1)


def read_datagram(data: bytes) -> Datagram:
    reader, report = Reader(data, "a datagram"), None
    flags, stamp = reader.byte(), reader.byte()
    if flags & _REPORT:
        wants_weights, percent = divmod(reader.byte(), _WANTS_WEIGHTS)
        reader.require(percent <= 100, "its loss is over 100%")
        delay = reader.number("a delay", 127) * DELAY_UNIT
        rate, parcel = reader.number("a rate", 1 << 13) * RATE_UNIT, reader.number("a parcel", MAX_PARCEL_NUMBER)
        newest_index = reader.number("a packet", INDEX_MODULUS - 1)
        texts = reader.number("a count", MAX_TEXT_RECORDS) if flags & _TEXT else 0
        wants_key, refused = bool(flags & _WANTS_KEY), bool(flags & _REFUSED)
        report = Report(
            percent / 100, delay, rate, parcel, wants_key, refused, newest_index, texts, bool(wants_weights)
        )
    receipt = None
    if flags & _RECEIPT:
        avatar, solved, unsolved = (reader.number("a count", MAX_SYMBOL_INDEX) for _ in range(3))
        newest_index = reader.number("a packet", INDEX_MODULUS - 1)
        receipt = Receipt(avatar, bool(flags & _INCREMENT_REFUSED), solved, unsolved, newest_index)
    if flags & _PAIR:
        packets: tuple[bytes, ...] = (first := reader.sized()), _index_after(first) + reader.rest()
    else:
        packets = (reader.rest(),) if reader.remaining else ()
    return Datagram(packets, report, bool(flags & _BYE), receipt, stamp)


@dataclass(frozen=True)
class FeedMessage:
    """A viewer can start at any message that has the stream's header."""

    milliseconds: int  # the programme's time at the packet's start
    header: bytes
    packet: bytes


def write_feed_message(message: FeedMessage) -> bytes:
    return sized(message.header) + varint(message.milliseconds) + message.packet


def read_feed_message(data: bytes) -> FeedMessage:
    reader = Reader(data, "a feed's message")
    header = reader.take(reader.number("a header's length", MAX_HEADER_BYTES))
    return FeedMessage(reader.number("the programme's time", MAX_PROGRAMME_MILLISECONDS), header, reader.rest())


def is_after_version_1(entry_point: bytes) -> bool:
    """Whether the stream's header in this feed message has a version after 1."""
    return entry_point[1:5] == MAGIC and entry_point[5:6] > b"\1"


def is_entry_point(data: bytes) -> bool:
    return data[:1] not in (b"", b"\0")
