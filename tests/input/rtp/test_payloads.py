"""Real packetisers' output, taken apart with and without losses, and fuzzed."""

import random
from contextlib import suppress

import av
import pytest
from clips import samples
from hypothesis import given, settings
from hypothesis import strategies as st

from fse_codec.bitstream.nal import split_annex_b
from fse_codec.bitstream.packet import GapKind, Transport
from fse_codec.errors import InvalidInputError
from fse_codec.input.rtp.packet import RtpPacket, read_rtcp
from fse_codec.input.rtp.receiver import VideoReceiver
from fse_codec.input.rtp.recognition import recognise
from fse_codec.input.rtp.sdp import PayloadFormat, read_sdp
from fse_codec.pipeline import Pipeline

OWN = ["H264", "H265", "VP8", "VP9", "JPEG"]
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


def receive(encoding, packets, **parameters):
    receiver = VideoReceiver(PayloadFormat(encoding, parameters=parameters))
    received = [r for p in packets for r in receiver.push(p.to_bytes(), p.arrival)]
    return received + receiver.flush()


def decode(encoding, packets):
    codec = VideoReceiver(PayloadFormat(encoding)).codec
    pipeline = Pipeline(codec, None, Transport(reports_gaps=True, live=True))
    pictures = [p for packet in receive(encoding, packets) for p in pipeline.decode(packet)]
    pictures += pipeline.flush()
    pipeline.close()
    return pictures


def renumbered(packets):
    return [packet._replace(sequence=number) for number, packet in enumerate(packets)]


@pytest.mark.parametrize("encoding", OWN)
def test_an_undamaged_stream_is_exact_among_rtcp_padding_and_repeats(rtp, encoding):
    sent = rtp(encoding).packets
    padded = renumbered(q for p in sent for q in (p, p._replace(payload=b"")))
    rtcp = RtpPacket(72, True, 6, 0, 0, bytes(16))
    pictures = decode(encoding, [q for p in padded for q in (p, p, rtcp)])
    assert [samples(p.frame) for p in pictures] == rtp(encoding).pictures
    assert {p.status for p in pictures} == {"clean"}
    assert [p.frame.time for p in pictures] == pytest.approx([i / 25 for i in range(24)])


@pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
@pytest.mark.parametrize("encoding", OWN)
@pytest.mark.parametrize("loss", [0.02, 0.2])
@pytest.mark.parametrize("seed", range(8))
def test_no_picture_is_withheld_or_wrongly_called_clean(rtp, encoding, seed, loss):
    chance, stream = random.Random(seed), rtp(encoding)
    arrived = [p for p in stream.packets if not 0.15 < p.arrival < 0.8 or chance.random() > loss]
    pictures = decode(encoding, arrived)
    assert [round(25 * p.frame.time) for p in pictures] == list(range(24))
    for picture, original in zip(pictures, stream.pictures, strict=True):
        assert picture.status != "clean" or samples(picture.frame) == original


@pytest.mark.parametrize("encoding", ["H264", "H265"])
def test_every_lost_fragment_leaves_a_gap_at_the_very_byte(rtp, encoding):
    sent = rtp(encoding).packets
    whole, header = receive(encoding, sent)[0].data, 2 if encoding == "H264" else 3
    fragment = 28 if encoding == "H264" else 49 << 1
    later = [
        index
        for index, p in enumerate(sent)
        if p.timestamp == sent[0].timestamp
        and p.payload[0] & (31 if header == 2 else 126) == fragment
        and not p.payload[header - 1] & 0x80
        and b"x264" not in sent[index - 1].payload
    ]
    for index in later[-4:]:
        first = receive(encoding, sent[:index] + sent[index + 1 :])[0]
        (gap,) = first.gaps
        assert gap.kind is GapKind.CUT
        assert whole[gap.offset :].startswith(sent[index].payload[header:])
        assert whole.startswith(first.data[: gap.offset])
        assert whole.endswith(first.data[gap.offset :])


def test_a_hole_in_a_jpeg_has_its_exact_size(rtp):
    sent = rtp("JPEG").packets
    whole, holed = receive("JPEG", sent)[0], receive("JPEG", sent[:2] + sent[3:])[0]
    (gap,) = holed.gaps
    assert whole.data[gap.offset : gap.offset + gap.length] == sent[2].payload[8:]
    assert whole.data[gap.offset + gap.length :] == holed.data[gap.offset + gap.length :]


def test_jpeg_tables_follow_from_a_quality_below_128():
    packet = RtpPacket(26, True, 0, 0, 1, bytes([0, 0, 0, 0, 1, 50, 2, 2]) + b"\x28\xa2\x8a\x00")
    data = receive("JPEG", [packet])[0].data
    assert bytes([0, 16, 11, 12, 14, 12, 10, 16, 14]) in data, "T.81's table K.1, in zigzag order"
    (frame,) = av.CodecContext.create("mjpeg", "r").decode(av.Packet(data))
    assert set(samples(frame)) == {128}


def test_lost_vp8_padding_between_two_pictures_is_harmless(rtp):
    sent = rtp("VP8").packets
    padded = renumbered(q for p in sent for q in (p, p._replace(payload=b""))[: 1 + p.marker])
    assert {p.status for p in decode("VP8", [p for p in padded if p.payload])} == {"clean"}


def test_markers_on_every_slice_or_on_none_split_no_picture(rtp):
    sent = rtp("H264").packets
    expected = [packet.data for packet in receive("H264", sent)]
    ends = [p._replace(marker=p.payload[0] & 31 != 28 or p.payload[1] & 0x40 > 0) for p in sent]
    for packets in (ends, [p._replace(marker=False) for p in sent]):
        assert [packet.data for packet in receive("H264", packets)] == expected


def test_pictures_wait_for_parameter_sets_that_come_later(rtp):
    stream = rtp("H264")
    received = receive("H264", stream.packets)
    units = [(r.stamp.pts, unit) for r in received for unit in split_annex_b(r.data)]
    kept = [(pts, unit) for pts, unit in units if pts or unit[0] & 31 not in (7, 8)]
    packets = renumbered(RtpPacket(96, False, 0, pts, 1, unit) for pts, unit in kept)
    assert [samples(p.frame) for p in decode("H264", packets)] == stream.pictures


@pytest.mark.parametrize("encoding", ["H264", "H265", "VP8"])
def test_a_new_sender_is_not_predicted_from_the_old_one(rtp, encoding):
    """Even if its first pictures are missed, and its numbers happen to fit."""
    stream = rtp(encoding)
    old = [p for p in stream.packets if p.arrival < 0.19]
    new = [p._replace(ssrc=8, arrival=p.arrival + 2) for p in stream.packets[len(old) :]]
    clean = [samples(p.frame) for p in decode(encoding, old + new) if p.status == "clean"]
    assert clean == stream.pictures[:5] + stream.pictures[12:]


@pytest.mark.parametrize("encoding", [*OWN, "MP4V-ES"])
def test_a_format_is_recognised_by_its_payload_and_noise_is_not(rtp, encoding):
    sent = [packet._replace(payload_type=99) for packet in rtp(encoding).packets]
    assert recognise(sent).encoding == encoding
    chance = random.Random(encoding)
    assert recognise([p._replace(payload=chance.randbytes(len(p.payload))) for p in sent]) is None


@pytest.mark.parametrize("encoding", OWN)
def test_mutated_packets_raise_nothing_and_gaps_stay_in_bounds(rtp, encoding):
    chance = random.Random(0)
    for _ in range(60):
        receiver, received = VideoReceiver(PayloadFormat(encoding)), []
        for packet in rtp(encoding).packets[:60]:
            data = bytearray(packet.to_bytes())
            if chance.random() < 0.3:
                data[chance.randrange(min(len(data), 24))] = chance.randrange(256)
                del data[chance.choice([9999, chance.randrange(30)]) :]
            received += receiver.push(bytes(data), packet.arrival)
            recognise([packet._replace(payload_type=99, payload=bytes(data[12:]))])
            list(read_rtcp(b"\x80\xc8" + data[14:]))
        for packet in received + receiver.flush():
            edges = [edge for gap in packet.gaps for edge in (gap.offset, gap.offset + gap.length)]
            assert sorted([*edges, len(packet.data)]) == [*edges, len(packet.data)]


SDP = """v=0
c=IN IP4 239.1.1.1/16
a=control:*
m=audio 5002/2 RTP/AVP 8 101
m=video 5004 RTP/AVP 96
c=IN IP6 ::1
a=rtpmap:96 h264/90000
a=fmtp:96 Packetization-Mode=1; sprop-parameter-sets=Z0IAHg==,aM4=;
a=control:trackID=1
"""


@pytest.mark.parametrize("text", [SDP, "\ufeff" + SDP.replace("\n", " \r\n\r\n  ")])
def test_a_description(text):
    audio, video = read_sdp(text).media
    assert (audio.port, audio.address, audio.formats[8].encoding) == (5002, "239.1.1.1", "PCMA")
    assert (video.address, video.attributes["control"]) == ("::1", "trackID=1")
    parameters = {"packetization-mode": "1", "sprop-parameter-sets": "Z0IAHg==,aM4="}
    assert video.formats == {96: PayloadFormat("H264", 90_000, parameters)}


@settings(quick, max_examples=150)
@given(st.integers(0, len(SDP)), st.integers(0, 12), st.text(max_size=6))
def test_a_mutated_description_gives_usable_formats(at, length, text):
    for media in read_sdp(SDP[:at] + text + SDP[at + length :]).media:
        for number, format in media.formats.items():
            assert 0 <= number < 128
            assert format.clock_rate > 0
            with suppress(InvalidInputError):
                assert VideoReceiver(format).flush() == []
