"""FFmpeg's SDP demuxer hangs after 280 kB of one stream, so it must never get that much."""

import random
from contextlib import ExitStack

import av
import numpy as np
import pytest
from clips import add_video, make_clip, packets, write_video
from rtp_streams import on_udp, packetise, write_capture

import fse_codec
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.input.rtp.demuxer import StreamDemuxer
from fse_codec.input.rtp.link import Datagram, Link
from fse_codec.input.rtp.opening import Opening
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.sdp import STATIC_FORMATS, Description, Media, PayloadFormat
from fse_codec.input.rtp.sequencing import Patience
from fse_codec.input.rtp.source import RtpSource


@pytest.mark.parametrize("size", [10, 1000])
def test_long_audio_keeps_every_byte_and_time(size):
    demuxer, count = StreamDemuxer(STATIC_FORMATS[8]), 600_000 // (size + 76)
    for index in range(count):
        payload = bytes([index % 256]) * size
        (packet,) = demuxer.push(RtpPacket(8, False, 0, 0, 1, payload), 77 + index * size, 0)
        assert (packet.pts, bytes(packet)) == (77 + index * size, payload)


def test_long_audio_that_goes_through_a_parser_loses_no_frame(tmp_path):
    clip = make_clip(tmp_path / "a.nut", stamps=range(12), audio="mp2")
    frames = 30 * [data for _, data in packets(clip, audio=0)]
    demuxer, heard = StreamDemuxer(STATIC_FORMATS[14]), []
    for index, frame in enumerate(frames):
        heard += demuxer.push(RtpPacket(14, False, 0, 0, 1, bytes(4) + frame), index * 2160, 0)
    heard += demuxer.flush()
    assert sum(map(len, frames)) > 300_000
    assert [(p.pts, bytes(p)) for p in heard] == [(i * 2160, f) for i, f in enumerate(frames)]


@pytest.mark.parametrize(
    ("encoder", "pix_fmt", "options"),
    [
        ("libx264", "yuv420p", {"qp": "4", "preset": "ultrafast"}),
        ("mjpeg", "yuvj420p", {"huffman": "default", "qmax": "2"}),
    ],
)
def test_large_pictures_are_probed_by_their_start(encoder, pix_fmt, options, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (720, 640), np.uint8)
    path = tmp_path / ("a.ts" if encoder == "libx264" else "a.nut")
    with av.open(str(path), "w") as container:
        stream = add_video(container, encoder, (640, 480), pix_fmt, {"g": "1", **options})
        write_video(
            container, stream, range(5), lambda _: av.VideoFrame.from_ndarray(noise, pix_fmt)
        )
    capture = write_capture(tmp_path / "a.pcap", on_udp(packetise(path, size=1400)))
    assert capture.stat().st_size > 1_000_000
    with fse_codec.open(capture, conceal=False) as video:
        assert (video.stream.width, video.stream.height, video.stream.guessed_rate) == (
            640,
            480,
            25,
        )
        assert [picture.status for picture in video] == 5 * ["clean"]


@pytest.mark.parametrize(
    "format",
    [
        PayloadFormat("VND.ONVIF.METADATA", kind="application"),
        PayloadFormat("UNHEARD-OF", 8000, kind="audio"),
        PayloadFormat("AC3", 48_000, kind="audio"),
        PayloadFormat("MP4A-LATM", 48_000, {"cpresent": "0"}, kind="audio"),
        PayloadFormat("MPEG4-GENERIC", 48_000, {"sizelength": "13"}, kind="audio"),
        STATIC_FORMATS[14],
    ],
    ids=lambda format: format.encoding,
)
def test_noise_in_any_companion_leaves_the_video_alone(rtp, format):
    chance, video = random.Random(0), rtp("H264")
    noise = [
        RtpPacket(97, i % 2, i, 160 * i, 1, chance.randbytes(900), i / 400) for i in range(400)
    ]

    class Replay(Link):
        transport = Transport(reports_gaps=True)

        def datagrams(self):
            for packet in sorted(video.packets + noise, key=lambda packet: packet.arrival):
                yield Datagram(packet.payload_type - 96, packet.to_bytes(), packet.arrival)

        def close(self):
            pass

    media = [
        Media("video", formats={96: PayloadFormat("H264")}),
        Media(format.kind, formats={97: format}),
    ]
    link = Replay("replay", Description(media), 0, Patience())
    link.streams.append(1)
    with RtpSource(link, Opening(link), ExitStack(), None, None) as source:
        assert sum(isinstance(p, ReceivedPacket) for p in source.receive(all_streams=True)) == 24
