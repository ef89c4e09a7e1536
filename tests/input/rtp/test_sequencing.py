"""Order, repeats, losses and restarts, and the clock across them."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fse_codec.input.health import PacketCounts
from fse_codec.input.rtp.clock import MediaClock
from fse_codec.input.rtp.packet import RtpPacket, SenderReport, read_rtp
from fse_codec.input.rtp.sequencing import Ordered, Patience, Sequencer

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def stream(count, first=65500, ssrc=1, start=0.0, timestamp=0):
    """A packet every 10 ms."""
    return [
        RtpPacket(
            96,
            True,
            (first + i) % 65536,
            (timestamp + 900 * i) % 2**32,
            ssrc,
            b"%d" % i,
            start + i / 100,
        )
        for i in range(count)
    ]


def sequence(packets):
    sequencer = Sequencer(90_000, Patience())
    ordered = [o for p in sorted(packets, key=lambda p: p.arrival) for o in sequencer.push(p)]
    return ordered + sequencer.flush(), sequencer.counts


def payloads(packets):
    return [getattr(packet, "packet", packet).payload for packet in packets]


@quick
@given(st.integers(0, 65535), st.lists(st.lists(st.floats(0, 0.14), max_size=3), max_size=80))
def test_whatever_arrives_within_the_wait_comes_out_once_and_in_order(first, delays):
    """Each packet has a delay for each of its copies, of which there may be none."""
    delays = [[0.1], *delays, [0]]
    sent = stream(len(delays), first, timestamp=2**32 - 9000)
    copies = [
        p._replace(arrival=p.arrival + d) for p, ds in zip(sent, delays, strict=True) for d in ds
    ]
    ordered, counts = sequence(copies)
    arrived = [packet for packet, ds in zip(sent, delays, strict=True) if ds]
    assert payloads(ordered) == payloads(arrived)
    numbers = [int(payload) for payload in payloads(ordered)]
    assert [o.lost for o in ordered[1:]] == [b - a - 1 for a, b in pairwise(numbers)]
    assert counts == PacketCounts(
        len(arrived), len(sent) - len(arrived), 0, len(copies) - len(arrived)
    )


def test_the_wait_is_bounded_and_a_late_packet_is_counted():
    sequencer, sent = Sequencer(90_000, Patience()), stream(31)
    for packet in sent[:29]:
        sequencer.push(packet)
    assert sequencer.push(sent[30]) == sequencer.poll(0.44) == []
    assert sequencer.poll(0.46) == [Ordered(sent[30], lost=1)]
    assert sequencer.push(sent[29]._replace(arrival=0.5)) == []
    assert sequencer.counts == PacketCounts(30, lost=1, late=1)


@pytest.mark.parametrize("first", [65480, 65510, 20, 30000])
@pytest.mark.parametrize("ssrc", [1, 2])
def test_a_restart_loses_nothing_and_time_goes_on(first, ssrc):
    sent = stream(40) + stream(80, first, ssrc, start=1.39, timestamp=2**31)
    ordered, counts = sequence(sent)
    assert payloads(ordered) == payloads(sent)
    assert [index for index, o in enumerate(ordered) if o.restarts] == [40]
    assert counts == PacketCounts(120)
    clock = MediaClock(90_000)
    assert [clock.advance(o) for o in ordered] == [round(p.arrival * 90_000) for p in sent]


def test_a_long_outage_is_a_loss_and_no_restart():
    sent = stream(5000)
    ordered, counts = sequence(sent[:50] + sent[4950:])
    assert counts.lost == 4900
    assert not any(o.restarts for o in ordered)


def test_a_second_sender_and_a_stray_number_are_ignored():
    sent = stream(100)
    stray = sent[50]._replace(sequence=sent[70].sequence, payload=b"stray")
    ordered, counts = sequence([*sent, stray, *stream(104, 9, ssrc=2, start=0.005)])
    assert payloads(ordered) == payloads(sent)
    assert not counts.lost


def test_a_leap_of_the_timestamps_is_bridged():
    clock = MediaClock(90_000)
    sent = stream(3) + stream(2, 65503, start=1.0, timestamp=10**9)
    assert [clock.advance(Ordered(p)) for p in sent] == [0, 900, 1800, 90_000, 90_900]


@pytest.mark.parametrize(("seconds", "expected"), [(100.0, 0), (100.5, 4000), (9999.0, 2400)])
def test_reports_put_audio_in_sync_unless_their_clocks_differ(seconds, expected):
    video, audio = MediaClock(90_000, origin=0), MediaClock(8000, origin=0)
    video.advance(Ordered(stream(1, timestamp=5)[0]))
    audio.advance(Ordered(stream(1, start=0.3, timestamp=77)[0]))
    video.report, audio.report = SenderReport(100.0, 5), SenderReport(seconds, 77)
    assert audio.follow(video) == expected


@quick
@given(st.binary(max_size=20), st.integers(0, 15), st.integers(0, 3), st.integers(1, 9))
def test_sources_extensions_and_padding_are_taken_off(payload, sources, words, padding):
    packet = RtpPacket(96, True, 1, 2, 3, payload)
    header = bytes([0xB0 | sources]) + packet.to_bytes()[1:12] + bytes(4 * sources)
    extension = b"\xbe\xde" + words.to_bytes(2) + bytes(4 * words)
    assert read_rtp(header + extension + payload + padding.to_bytes(padding)) == packet
