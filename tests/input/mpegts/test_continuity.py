"""Continuity gaps in MPEG transport streams."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import encode, mux, read, statuses

from fse_codec.bitstream.packet import GapKind
from fse_codec.input.mpegts.continuity import PACKET, GapMarker
from fse_codec.input.mpegts.marks import CUT, LOSS, mark
from fse_codec.input.mpegts.sync import looks_like_transport
from fse_codec.picture import Cause

VIDEO_PID = 0x100


def packets():
    data = mux(encode("h264"), "h264")
    return [data[at : at + PACKET] for at in range(0, len(data), PACKET)]


def pid(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def inner(all_packets):
    """The index of a packet in the middle of the first picture."""
    return [index for index, packet in enumerate(all_packets) if pid(packet) == VIDEO_PID][9]


def marked(data, chunk=1000):
    marker = GapMarker()
    return b"".join(marker.feed(data[at : at + chunk]) for at in range(0, len(data) + chunk, chunk))


@pytest.mark.parametrize("chunk", [1, 187, 188, 1316, 10**6])
def test_a_whole_stream_passes_unchanged(chunk):
    data = b"".join(packets()[:60])
    assert marked(data, chunk) == data


@pytest.mark.parametrize(("before", "after"), [(bytes(4), b""), (b"", bytes(16))])
def test_longer_packets_are_reduced_to_188_bytes(before, after):
    data = b"".join(before + packet + after for packet in packets())
    assert looks_like_transport(data)
    assert marked(data) == b"".join(packets())


def test_a_gap_is_marked_where_it_is():
    stream = packets()
    del stream[(at := inner(stream))]
    assert marked(b"".join(stream)).find(CUT) // PACKET == at


def test_a_duplicate_is_dropped_and_is_no_gap():
    stream = packets()
    stream.insert((at := inner(stream)), stream[at])
    assert marked(b"".join(stream)) == b"".join(packets())


def test_a_packet_flagged_as_bad_counts_as_lost():
    stream = packets()
    at = inner(stream)
    stream[at] = bytes([0x47, stream[at][1] | 0x80]) + stream[at][2:]
    assert marked(b"".join(stream)).count(mark(GapKind.CUT, Cause.BAD_RECEPTION)) == 1


def test_an_announced_discontinuity_is_no_gap():
    first = mux(encode("h264"), "h264")
    data = first + mux(encode("h264"), "h264", mpegts_flags="initial_discontinuity")
    assert marked(data) == data
    assert marked(first + first).count(LOSS) + marked(first + first).count(CUT) == 1


def test_files_joined_without_the_flag_are_still_clean():
    assert statuses(read(2 * mux(encode("h264"), "h264"))) == "." * 48


def test_each_program_has_its_own_count():
    one = [packet for packet in packets() if pid(packet) == VIDEO_PID]
    other = [packet[:2] + b"\x07" + packet[3:] for packet in one]
    del other[9]
    result = marked(b"".join(a + b for a, b in zip(one, other, strict=False)))
    assert result.count(CUT) == 1
    assert pid(result[result.find(CUT) // PACKET * PACKET :]) == 0x107


def test_lost_sync():
    stream = packets()
    at = inner(stream) * PACKET
    data = b"".join(stream)
    assert marked(data[:at] + bytes(77) + data[at:]) == data
    shortened = marked(data[: at + 50] + data[at + 90 :])
    assert shortened[:at] + shortened[at + PACKET :] == data[:at] + data[at + PACKET :]
    assert CUT in shortened[at : at + PACKET]


def test_other_files_are_not_taken_for_transport_streams():
    assert not looks_like_transport(b"G" * 4096)
    assert not looks_like_transport(mux(encode("h264"), "h264", "matroska"))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 400), st.binary(max_size=200))),
    st.integers(50, 3000),
)
def test_any_bytes_come_out_as_whole_packets(edits, chunk):
    data = bytearray(b"".join(packets()[:30]))
    for at, removed, inserted in edits:
        data[at : at + removed] = inserted
    result = marked(bytes(data), chunk)
    assert len(result) % PACKET == 0
    assert set(result[::PACKET]) <= {0x47}
