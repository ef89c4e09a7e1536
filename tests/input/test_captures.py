"""pcap and pcapng files, made here and from outside."""

import base64
import io
import json
import random
import socket
import struct
from collections import Counter
from types import SimpleNamespace

import av
import dpkt
import pytest
from clips import frames, make_clip, packets, refusal, run, same_pictures, samples, succeed
from rtp_streams import RECEIVER, SENDER, ethernet, ip_packet, on_udp, packetise, udp, write_capture
from shared_data import DATA, needs_data

import fse_codec
from fse_codec.bitstream.nal import read_avc_configuration
from fse_codec.input.rtp.packet import RtpPacket

pytestmark = pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("reading a capture made a socket")

    monkeypatch.setattr(socket, "socket", refuse)


def read(source, **options):
    with fse_codec.open(source, conceal=False, **options) as video:
        return list(video)


def exact(source, **options):
    pictures = read(source, **options)
    assert {picture.status for picture in pictures} == {"clean"}
    return [samples(picture.frame) for picture in pictures]


@pytest.mark.parametrize("encoding", ["H264", "H265", "VP8", "JPEG", "VP9", "MP4V-ES"])
def test_every_codec_without_a_description(rtp, encoding, tmp_path):
    stream = rtp(encoding)
    assert exact(write_capture(tmp_path / "a.pcap", on_udp(stream.packets))) == stream.pictures
    key_frame = next(index for index, p in enumerate(stream.packets) if p.arrival >= 12 / 25)
    for lost in (key_frame - 1, key_frame + 2, key_frame + 3):
        arrived = stream.packets[:lost] + stream.packets[lost + 1 :]
        pictures = read(write_capture(tmp_path / "b.pcap", on_udp(arrived)))
        assert len(pictures) == 24
        assert {p.status for p in pictures} != {"clean"}
        assert all(samples(p.frame) in stream.pictures for p in pictures if p.status == "clean")


def fragments(packet):
    whole = bytes(udp(packet.to_bytes()))
    for start in reversed(range(0, len(whole), 64)):
        part = dpkt.ip.IP(ip_packet(whole[start : start + 64], id=packet.sequence))
        part.offset, part.mf, part.data = (
            start // 8,
            start + 64 < len(whole),
            whole[start : start + 64],
        )
        yield ethernet(bytes(part))


def over_ipv4(packet):
    return ip_packet(udp(packet.to_bytes()))


LINKS = {
    "vlan": (1, lambda p: [bytes(12) + b"\x81\0\0\5\x08\0" + over_ipv4(p)]),
    "ipv6": (1, lambda p: [ethernet(ip_packet(udp(p.to_bytes()), "2001:db8::1", "2001:db8::2"))]),
    "fragments": (1, fragments),
    "cooked": (113, lambda p: [bytes(14) + b"\x08\0" + over_ipv4(p)]),
    "cooked vlan": (113, lambda p: [bytes(14) + b"\x81\0\0\5\x08\0" + over_ipv4(p)]),
    "cooked v2": (276, lambda p: [b"\x08\0" + bytes(18) + over_ipv4(p)]),
    "loopback": (0, lambda p: [b"\2\0\0\0" + over_ipv4(p)]),
    "raw": (101, lambda p: [over_ipv4(p)]),
}


@pytest.mark.parametrize("link", LINKS)
def test_link_layers(rtp, link, tmp_path):
    link_type, wrap = LINKS[link]
    records = [(p.arrival, frame) for p in rtp("H264").packets for frame in wrap(p)]
    assert exact(write_capture(tmp_path / "a.pcapng", records, link_type)) == rtp("H264").pictures


def test_sections_with_different_links_through_a_pipe(rtp, tmp_path):
    sent = rtp("H264").packets
    first = write_capture(tmp_path / "a.pcapng", on_udp(sent[:50]))
    second = write_capture(
        tmp_path / "b.pcapng", [(p.arrival, over_ipv4(p)) for p in sent[50:]], 101
    )

    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    pipe = io.BufferedReader(Pipe(first.read_bytes() + second.read_bytes()))
    assert exact(pipe) == rtp("H264").pictures


def test_several_videos_are_listed_and_chosen_and_a_restart_is_not_another(rtp, tmp_path):
    h264, vp8 = rtp("H264"), rtp("VP8")
    again = [p._replace(ssrc=9, arrival=p.arrival + 3) for p in h264.packets]
    records = on_udp(vp8.packets, 6000) + on_udp(h264.packets) + on_udp(again, source_port=40002)
    path = write_capture(tmp_path / "a.pcap", records)
    listed = succeed("probe", path).stdout
    assert f"--stream 0: H264 from {SENDER}:40000 to {RECEIVER}:5004" in listed
    assert "--stream 1: VP8" in listed
    assert exact(path) == 2 * h264.pictures
    assert read(path)[24].frame.time == pytest.approx(3)
    assert exact(path, stream=1) == vp8.pictures
    assert "no video stream 2 (0: H264" in refusal("probe", path, "--stream", 2)


def test_the_report_counts_the_packets(rtp, tmp_path):
    sent = rtp("H264").packets
    arrived = [
        *sent[:40],
        sent[39],
        *sent[42:],
        sent[-1]._replace(arrival=4),
        sent[41]._replace(arrival=5),
    ]
    report = json.loads(
        run("probe", "--json", write_capture(tmp_path / "a.pcap", on_udp(arrived))).stdout
    )
    assert report["packets"] == {"received": len(sent) - 2, "lost": 2, "late": 1, "repeated": 2}


def in_datagrams(data, size=7):
    return [data[at : at + 188 * size] for at in range(0, len(data), 188 * size)]


def test_bare_mpeg_ts(rtp, tmp_path):
    chunks = in_datagrams(rtp("H264").path.read_bytes())
    records = [(i / 100, ethernet(ip_packet(udp(chunk)))) for i, chunk in enumerate(chunks)]
    assert exact(write_capture(tmp_path / "a.pcap", records)) == rtp("H264").pictures


def test_mpeg_ts_in_rtp_shows_a_loss_that_its_own_counter_misses(tmp_path):
    options = {"x264-params": "keyint=4:bframes=0:qp=4:scenecut=0"}
    clip = make_clip(tmp_path / "a.ts", size=(192, 128), options=options)
    chunks = in_datagrams(clip.read_bytes(), 4)
    sent = [RtpPacket(33, False, i, 0, 1, chunk, i / 1000) for i, chunk in enumerate(chunks)]
    originals = [samples(frame) for frame in frames(clip)]
    assert exact(write_capture(tmp_path / "a.pcap", on_udp(sent + sent[5:9]))) == originals
    with fse_codec.open(write_capture(tmp_path / "b.pcap", on_udp(sent[:4] + sent[8:]))) as video:
        first = next(video.source.receive())
    assert [gap.cause for gap in first.gaps] == ["packet_loss"]


def sender_report(seconds, timestamp):
    return struct.pack(">BBHIQIII", 0x80, 200, 6, 7, int(seconds * 2**32), timestamp, 0, 0)


@pytest.fixture(scope="module")
def rtsp_session(tmp_path_factory):
    """The bytes from the server, in pieces. Only its SDP has the parameter sets."""
    path = tmp_path_factory.mktemp("rtsp") / "a.mkv"
    make_clip(path, stamps=range(24), audio="pcm_s16be", options={"bf": "2"})
    with av.open(str(path)) as container:
        units = read_avc_configuration(container.streams.video[0].codec_context.extradata)[1]
    sets = ",".join(base64.b64encode(unit).decode() for unit in units)
    sdp = (
        "v=0\r\nm=audio 0 RTP/AVP 96\r\na=rtpmap:96 L16/48000\r\na=control:a\r\n"
        "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:v\r\n"
        f"a=fmtp:96 sprop-parameter-sets={sets}\r\n"
    )
    video, audio = (packetise(path, kind, payload_type="96") for kind in ("video", "audio"))
    talk = [(0, True, f"RTSP/1.0 200 OK\r\nContent-Length: {len(sdp)}\r\n\r\n{sdp}".encode())]
    for channel, control, sent in ((4, "v", video), (0, "a", audio)):
        answer = f"RTSP/1.0 200 OK\r\nTransport: RTP/AVP/TCP;interleaved={channel}\r\n\r\n"
        talk.append((0, False, f"SETUP rtsp://camera/{control} RTSP/1.0\r\n\r\n".encode()))
        talk.append((0, True, answer.encode()))
        delay = 0.1 if sent is video else 0.3  # The reports have to undo the difference.
        items = [(0.05, channel + 1, sender_report(50, sent[0].timestamp))]
        items += [(p.arrival + delay, channel, p.to_bytes()) for p in sent]
        talk += [(t, True, struct.pack(">cBH", b"$", c, len(d)) + d) for t, c, d in items]
    records, sequence = [], {True: 2**32 - 3000, False: 0}
    for time, is_server, data in sorted(talk, key=lambda item: item[0]):
        ports, hosts = (554, 5000)[:: 2 * is_server - 1], (SENDER, RECEIVER)[:: 2 * is_server - 1]
        for piece in filter(None, (data[:90], data[90:])):
            fields = {"seq": sequence[is_server] % 2**32, "flags": dpkt.tcp.TH_ACK, "data": piece}
            segment = dpkt.tcp.TCP(sport=ports[0], dport=ports[1], **fields)
            records.append((time, ethernet(ip_packet(segment, *hosts))))
            sequence[is_server] += len(piece)
    return path, records


def test_rtsp_in_tcp_with_retransmissions_and_audio_in_sync(rtsp_session, tmp_path):
    clip, records = rtsp_session
    delayed = [
        (time + 0.1 * (index % 50 == 49), frame) for index, (time, frame) in enumerate(records)
    ]
    path = write_capture(tmp_path / "a.pcap", delayed + records[60:70])
    with fse_codec.open(path, conceal=False) as video:
        items = list(video.with_packets())
    sound = [item for item in items if isinstance(item, av.Packet)]
    shown = [item.frame for item in items if not isinstance(item, av.Packet)]
    assert same_pictures(shown, frames(clip))
    assert b"".join(map(bytes, sound)) == b"".join(data for _, data in packets(clip, audio=0))
    assert float(sound[0].pts * sound[0].time_base) == pytest.approx(shown[0].time, abs=0.001)
    succeed("decode", path, "-o", tmp_path / "a.mkv", "--lossless")
    assert sum(frame.samples for frame in frames(tmp_path / "a.mkv", audio=0)) == 46080


def test_segments_that_the_capture_missed_cost_only_their_packets(rtsp_session, tmp_path):
    _, records = rtsp_session
    path = write_capture(tmp_path / "a.pcap", records[:200] + records[203:])
    assert len(read(path)) == 24


def test_every_command_reads_a_capture(rtp, tmp_path):
    path = write_capture(tmp_path / "a.pcap", on_udp(rtp("H264").packets))
    for command in ("decode", "repair"):
        lossless = ["--lossless"] * (command == "decode")
        succeed(command, path, "-o", output := tmp_path / f"{command}.mp4", *lossless)
        assert [samples(frame) for frame in frames(output)] == rtp("H264").pictures
    succeed("damage", path, "-o", tmp_path / "damaged.ts")
    assert frames(tmp_path / "damaged.ts")


def test_a_capture_without_usable_video_says_why(rtp, tmp_path):
    sent = rtp("H264").packets
    for records, link_type, reason in [
        ([], 1, "neither RTP nor MPEG-TS"),
        (on_udp(p._replace(payload_type=8) for p in sent), 1, "its RTP is audio"),
        ([(time, frame[:60]) for time, frame in on_udp(sent)], 1, "cut short"),
        (on_udp(sent), 189, "link type 189"),
    ]:
        said = refusal("probe", write_capture(tmp_path / "a.pcap", records, link_type))
        assert "no video" in said
        assert reason in said


@pytest.mark.parametrize("suffix", ["pcap", "pcapng"])
def test_a_cut_or_mutated_capture_gives_pictures_or_a_clear_error(rtsp_session, suffix, tmp_path):
    data = write_capture(tmp_path / f"a.{suffix}", rtsp_session[1][:150]).read_bytes()
    with fse_codec.open(io.BytesIO(data[:-9]), conceal=False) as video:
        assert list(video)
        assert [fault.cause for fault in video.source.health.faults] == ["cut_short"]
    chance, outcomes = random.Random(suffix), Counter()
    for _ in range(25):
        mutated = bytearray(data)
        for _ in range(chance.choice([2, 30])):
            mutated[chance.randrange(4, chance.choice([1500, len(data)]))] = chance.randrange(256)
        try:
            outcomes[bool(read(io.BytesIO(mutated)))] += 1
        except fse_codec.FseError:
            outcomes[False] += 1
    assert outcomes[True]


@needs_data
@pytest.mark.parametrize(
    ("capture", "twin"),
    [
        ("hevc_ipcam.pcap", "clean/hevc_ipcam_rtp_noloss.h265"),
        ("h264_missing_pps.pcap", "damaged/rtp_h264_missing_pps.264"),
    ],
)
def test_real_captures_equal_their_extracted_streams(capture, twin):
    assert exact(DATA / "captures" / capture) == [samples(frame) for frame in frames(DATA / twin)]


@needs_data
def test_other_real_captures():
    def statuses(name):
        return Counter(picture.status for picture in read(DATA / "captures" / name))

    assert statuses("h264_ipv6.pcap") == {"clean": 41}
    assert statuses("h264_idr_fragment_lost.pcap") == {"concealed": 1}
    broadcast = statuses("ts_rtsp_interleaved.pcap")
    assert broadcast.total() == 76
    assert broadcast["clean"] >= 53
    assert "no video" in refusal("probe", DATA / "captures" / "audio_only.pcapng")
    with fse_codec.open(DATA / "captures" / "vp8_call_90pct_lost.pcapng") as video:
        times = [packet.stamp.pts / 90_000 for packet in video.source.receive()]
    assert len(times) == 67
    assert times[-1] - times[0] == pytest.approx(14, abs=0.5)


@pytest.mark.parametrize("parameters", ["bframes=2:open-gop=1", "bframes=0:intra-refresh=1"])
def test_the_recovery_point_of_a_lost_picture_promises_nothing(parameters, tmp_path):
    options = {"x264-params": f"keyint=10:qp=16:scenecut=0:{parameters}"}
    clip = make_clip(tmp_path / "a.ts", stamps=range(32), options=options)
    sent, originals = packetise(clip), [samples(frame) for frame in frames(clip)]
    headers = [p for p in sent if p.payload[0] & 31 == 24 and b"\x06\x06" in p.payload]
    lost = headers[0].timestamp
    arrived = [p for p in sent if p.timestamp != lost or p in headers]
    pictures = read(write_capture(tmp_path / "a.pcap", on_udp(arrived)))
    assert len(pictures) == 32
    assert pictures[-1].status == "clean"
    assert all(samples(p.frame) in originals for p in pictures if p.status == "clean")


@pytest.mark.parametrize(
    ("encoder", "muxer", "mapping"),
    [
        ("mpeg2video", {}, "MPV"),
        ("mpeg4", {}, "MP4V-ES"),
        ("h263p", {}, "H263-1998"),
        ("h263", {"rtpflags": "skip_rtcp+rfc2190"}, "H263"),
        ("h261", {}, "H261"),
    ],
)
def test_older_codecs_stay_damaged_until_their_key_frame(encoder, muxer, mapping, tmp_path):
    options = {"g": "8", "bf": "0", "sc_threshold": "1000000000", "qmax": "4"}
    clip = make_clip(
        tmp_path / "a.avi", encoder, stamps=range(16), size=(176, 144), options=options
    )
    sent = packetise(clip, size=1400, **muxer)
    number = sent[0].payload_type
    sdp = f"v=0\r\nm=video 5004 RTP/AVP {number}\r\na=rtpmap:{number} {mapping}/90000\r\n"
    invite = f"SIP/2.0 200 OK\r\nContent-Length: {len(sdp)}\r\n\r\n{sdp}".encode()
    call = [(0, ethernet(ip_packet(udp(invite, 5060))))]
    with fse_codec.open(write_capture(tmp_path / "a.pcap", call + on_udp(sent))) as video:
        assert [p.stamp.key for p in video.source.receive()] == 2 * [True, *[False] * 7]
    fourth = sorted({p.arrival for p in sent})[3]
    arrived = [p for p in sent if not (p.arrival == fourth and p.marker)]
    pictures = read(write_capture(tmp_path / "b.pcap", call + on_udp(arrived)))
    assert [p.status == "clean" for p in pictures] == [not 3 <= i < 8 for i in range(16)]


def test_a_lost_b_picture_at_the_start_of_mpeg2_is_no_lost_anchor(tmp_path):
    clip = make_clip(tmp_path / "a.ts", "mpeg2video", stamps=range(16), options={"bf": "2"})
    sent = packetise(clip, size=1400)
    lost = (sent[0].timestamp + 2 * 3600) % (1 << 32)
    pictures = read(
        write_capture(tmp_path / "a.pcap", on_udp(p for p in sent if p.timestamp != lost))
    )
    assert [round(25 * p.frame.time) for p in pictures] == list(range(16))


def test_b_pictures_can_be_damaged_and_compared_with_their_file(tmp_path):
    clip = make_clip(tmp_path / "a.ts", count=16, options={"x264-params": "bframes=3:b-adapt=0"})
    report = [(-0.5, ethernet(ip_packet(udp(sender_report(50, 0), 5005, 40001))))]
    path = write_capture(tmp_path / "a.pcap", report + on_udp(packetise(clip)))
    assert read(path)[0].frame.time == 0
    succeed("damage", path, "-o", tmp_path / "copy.mp4", "--rate", 0)
    assert same_pictures(frames(tmp_path / "copy.mp4"), frames(clip))
    assert succeed("compare", path, "--reference", clip).stdout.count(" 0 withheld") == 2


def test_bare_mpeg_ts_in_datagrams_that_cut_its_packets(tmp_path):
    clip = make_clip(tmp_path / "a.ts", size=(192, 128), count=40, options={"qp": "2"})
    data = clip.read_bytes()
    chunks = [data[at : at + 1472] for at in range(0, len(data), 1472)]
    records = [(i / 100, ethernet(ip_packet(udp(chunk)))) for i, chunk in enumerate(chunks)]
    path = write_capture(tmp_path / "a.pcap", records)
    assert exact(path) == [samples(frame) for frame in frames(clip)]
    (listed,) = json.loads(run("probe", "--json", path).stdout)["streams"]
    assert f"{len(chunks)} packets" in listed
    succeed("damage", path, "-o", tmp_path / "copy.ts", "--kind", "datagrams", "--rate", 0)
    assert (tmp_path / "copy.ts").read_bytes()[:1] == b"G"
    assert same_pictures(frames(tmp_path / "copy.ts"), frames(clip))


def test_a_short_snapshot_length_is_not_blamed_on_the_network(rtp, rtsp_session, tmp_path):
    records = on_udp(rtp("H264").packets)
    for whole in (records, rtsp_session[1]):
        cut = [(time, frame[:100]) for time, frame in whole]
        assert "tcpdump -s 0" in refusal("probe", write_capture(tmp_path / "a.pcap", cut))
    records[40] = records[40][0], records[40][1][:56]
    assert "tcpdump -s 0" in run("probe", write_capture(tmp_path / "b.pcap", records)).output


def test_a_capture_that_cannot_be_looked_into_asks_for_its_format(rtp, tmp_path):
    file = io.BytesIO(write_capture(tmp_path / "a.pcap", on_udp(rtp("H264").packets)).read_bytes())
    with pytest.raises(fse_codec.FseError, match="name the format 'pcap'"):
        read(SimpleNamespace(read=file.read))


def test_a_call_whose_video_starts_late_keeps_its_first_words(rtp, tmp_path):
    speech = [RtpPacket(8, False, i, 800 * i, 3, bytes(800), i / 10) for i in range(130)]
    video = [p._replace(arrival=p.arrival + 12) for p in rtp("H264").packets]
    path = write_capture(tmp_path / "a.pcap", on_udp(speech, 6000) + on_udp(video))
    succeed("repair", path, "-o", output := tmp_path / "a.mov")
    assert frames(output)[0].time == pytest.approx(12)
    assert sum(frame.samples for frame in frames(output, audio=0)) == 130 * 800


def test_vp9_that_is_joined_before_a_superframe_starts_at_its_key_frame(tmp_path):
    options = {"g": "16", "b": "400k", "deadline": "realtime", "cpu-used": "8"}
    clip = make_clip(tmp_path / "a.mkv", "libvpx-vp9", stamps=range(32), options=options)
    assert any(data[-1] >> 5 == 6 for _, data in packets(clip)[1:15]), "it has no superframe"
    path = write_capture(tmp_path / "a.pcap", on_udp(p for p in packetise(clip) if p.arrival))
    assert exact(path) == [samples(frame) for frame in frames(clip)[16:]]


def without_b_pictures(folder, run, lost):
    options = {"x264-params": f"keyint=12:b-adapt=0:scenecut=0:bframes={run}"}
    sent = packetise(make_clip(folder / "a.ts", stamps=range(36), options=options))
    gone = {(sent[0].timestamp + 3600 * index) % (1 << 32) for index in lost}
    return write_capture(folder / "a.pcap", on_udp(p for p in sent if p.timestamp not in gone))


def test_b_pictures_lost_at_the_start_are_made_up_one_for_one(tmp_path):
    pictures = read(without_b_pictures(tmp_path, 2, lost=(1, 2)))
    assert [25 * p.frame.time for p in pictures] == pytest.approx(range(36))


def test_losses_at_the_start_do_not_halve_the_rate(tmp_path):
    with fse_codec.open(without_b_pictures(tmp_path, 3, lost=(1, 3, 5, 7, 9))) as video:
        assert {packet.stamp.duration for packet in video.source.receive()} == {3600}
