"""The transport stream's flags, moved PIDs, junk, and losses that split a packet."""

import random

import pytest
from stored import GROUP, examine, places, stored

from fse_codec.input.mpegts.header import PACKET, TransportPacket
from fse_codec.input.mpegts.programs import crc
from fse_codec.picture import Cause

VIDEO, MAP = 0x100, 0x1000


def split(data):
    return [TransportPacket(data[at : at + PACKET]) for at in range(0, len(data), PACKET)]


def key_frame(data):
    """The index of the second key frame's first transport packet."""
    return places(data)[GROUP].start // PACKET


def test_a_scrambled_packet_is_lost():
    data = stored("ts")
    packets, at = split(data), key_frame(data) + 5
    packets[at] = packets[at][:3] + bytes([packets[at][3] | 0x80]) + random.Random(1).randbytes(184)
    outcome = examine(b"".join(packets))
    outcome.assert_complete(data)
    assert outcome.causes == {Cause.SCRAMBLED}


def test_a_scrambling_flag_that_the_descrambler_left_is_harmless():
    data = stored("ts")
    flagged = [p[:3] + bytes([p[3] | 0x80]) + p[4:] if p.pid == VIDEO else p for p in split(data)]
    examine(b"".join(flagged)).assert_undamaged(data)


@pytest.mark.parametrize("count", [1, 16])
def test_packets_with_errors_are_lost_even_if_the_counter_fits(count):
    data = stored("ts")
    packets, at = split(data), key_frame(data) + 2
    for index in [i for i in range(at, len(packets)) if packets[i].pid == VIDEO][:count]:
        packets[index] = bytes([0x47, packets[index][1] | 0x80]) + packets[index][2:]
    outcome = examine(b"".join(packets))
    outcome.assert_complete(data)
    assert outcome.causes == {Cause.BAD_RECEPTION}


def test_a_discontinuity_may_be_announced_without_payload():
    data = stored("ts")
    packets, at = split(data), key_frame(data) + 5
    for index, packet in enumerate(packets):
        if index >= at and packet.pid == VIDEO:
            packets[index] = (
                packet[:3] + bytes([packet[3] & 0xF0 | packet[3] + 5 & 15]) + packet[4:]
            )
    notice = bytes([0x47, 1, 0, 0x20 | packets[at][3] - 1 & 15, 183, 0x80]).ljust(PACKET, b"\xff")
    assert examine(b"".join(packets)).causes == {Cause.PACKET_LOSS}
    examine(b"".join([*packets[:at], notice, *packets[at:]])).assert_undamaged(data)


def test_the_video_is_followed_to_another_pid():
    data = stored("ts")
    packets, at = split(data), key_frame(data)
    old = next(packet for packet in packets if packet.pid == MAP)
    section = bytearray(old[5 : 4 + old[7]].replace(b"\xe1\x00", b"\xe2\x00"))
    section[5] += 2  # The version.
    new = (old[:5] + section + crc(bytes(section)).to_bytes(4)).ljust(PACKET, b"\xff")
    later = [
        new if p.pid == MAP else p[:1] + bytes([p[1] + 1]) + p[2:] if p.pid == VIDEO else p
        for p in packets[at:]
    ]
    examine(b"".join([*packets[:at], new, *later])).assert_undamaged(data)


@pytest.mark.parametrize(
    "junk", [bytes(1000), random.Random(2).randbytes(9000)], ids=["zeros", "long"]
)
def test_leading_junk_is_harmless_and_hides_no_loss(junk):
    data = stored("ts")
    examine(junk + data).assert_undamaged(data)
    at = (key_frame(data) + 5) * PACKET
    assert examine(junk + data[:at] + data[at + PACKET :]).causes == {Cause.PACKET_LOSS}


@pytest.mark.parametrize("kept", [60, 120, 180])
def test_a_datagram_lost_from_inside_a_pictures_last_packet(kept):
    data = stored("ts")
    last = max(i for i, p in enumerate(split(data)[: key_frame(data)]) if p.pid == VIDEO)
    at = last * PACKET + kept
    outcome = examine(data[:at] + data[at + 1472 :])
    outcome.assert_complete(data)
    assert outcome.causes == {Cause.PACKET_LOSS}


def test_the_rtp_headers_in_a_raw_dump_are_harmless():
    data = stored("ts")
    header = bytes.fromhex("802112340001020355667788")
    dump = b"".join(header + data[at : at + 7 * PACKET] for at in range(0, len(data), 7 * PACKET))
    examine(dump).assert_undamaged(data)


def test_a_gap_too_long_to_fill_is_reported():
    data = stored("ts", (*range(GROUP), *range(250, 250 + GROUP), *range(500, 500 + 2 * GROUP)))
    assert not examine(data).causes
    start, end = (places(data)[n * GROUP].start for n in (1, 2))
    outcome = examine(data[:start] + data[end:])
    assert " s are missing after " in outcome.faults[0].message
