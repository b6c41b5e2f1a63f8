import io
import random
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lipwire import BadData
from lipwire.protocol.container import Chunk, read_container, write_container
from lipwire.protocol.datagram import Datagram, Receipt, Report, read_datagram, write_datagram
from lipwire.protocol.packet import SECTIONS, Packet, frames_of, read_packet, write_packet
from lipwire.protocol.parcel import OutgoingParcel, ParcelInbox
from lipwire.protocol.signalling import Message, write_message
from lipwire.protocol.stream import Header, read_header, read_stream, write_header
from lipwire.protocol.wire import CutShort, sized

HEADER = Header((640, 360), Fraction(30000, 1001), "signer", False, True, bytes(range(16)), True)


@given(st.integers(0, 2**32 - 1), st.dictionaries(st.sampled_from(SECTIONS), st.binary(max_size=200)))
def test_a_packet_survives_the_wire(index, sections):
    assert read_packet(write_packet(Packet(index, **sections))) == Packet(index, **sections)


@pytest.mark.parametrize("rate", [Fraction(30000, 1001), Fraction(25), Fraction(24000, 1001), Fraction(1)])
def test_every_frame_of_ten_minutes_is_in_the_packet_that_holds_its_time(rate):
    placed = [(number, index) for index in range(5000) for number in frames_of(index, rate)]
    assert [number for number, _ in placed] == list(range(len(placed)))
    assert all(index * Fraction(3, 25) <= number / rate < (index + 1) * Fraction(3, 25) for number, index in placed)


def test_a_header_survives_and_a_newer_one_asks_for_an_upgrade():
    data = write_header(HEADER)
    assert read_header(data) == HEADER
    with pytest.raises(BadData, match=r"version 4.*upgrade"):
        read_header(data[:4] + b"\4" + data[5:])


def test_a_cut_stream_gives_its_whole_packets_first():
    _, packets = read_stream(io.BytesIO(write_header(HEADER) + sized(b"one") + sized(b"three")[:-1]))
    assert next(packets) == b"one"
    with pytest.raises(CutShort):
        next(packets)


def test_prefixes_of_a_container_share_its_name_and_damage_is_caught():
    data = write_container([[Chunk(1, b"coarse")], [Chunk(2, b"fine")]])
    whole, prefix = read_container(data), read_container(data[:-1])
    assert (prefix.name, len(prefix.tiers), len(whole.tiers)) == (whole.name, 1, 2)
    with pytest.raises(BadData, match="digest"):
        read_container(data[:-1] + b"?")


@pytest.mark.parametrize("loss", [0, 0.1, 0.5])
def test_a_parcel_needs_hardly_more_symbols_than_it_has(loss):
    chance = random.Random(1)
    data, inbox, received = chance.randbytes(9000), ParcelInbox(), 0
    parcel, result = OutgoingParcel(3, data), None
    while result is None:
        section = parcel.section(2)
        if chance.random() >= loss:
            result, received = inbox.receive(section), received + 2
    assert result == (3, data)
    assert received <= parcel.count + 12


def test_a_report_survives():
    datagram = Datagram(
        (b"packet",), Report(0.25, 0.5, 20_000, 300, True, True, 99), receipt=Receipt(7, True, 900, 3, 5)
    )
    assert read_datagram(write_datagram(datagram)) == datagram


def test_a_message_of_the_wrong_shape_is_bad_data():
    message = Message(write_message("hello", version="one", candidates=[1]))
    for take in (
        lambda: message.take("version", int),
        lambda: message.texts("candidates"),
        lambda: message.expect("x"),
    ):
        with pytest.raises(BadData):
            take()


def test_a_pair_of_packets_survives_without_the_seconds_index():
    packets = tuple(write_packet(Packet(index, sound=b"sound")) for index in (16383, 16384))
    datagram = Datagram(packets, Report(1.0, 0, 0, 0, False, wants_weights=True))
    assert read_datagram(data := write_datagram(datagram)) == datagram and data.count(packets[1]) == 0
