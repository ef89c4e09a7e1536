"""A camera whose video stops while the rest of its stream flows on."""

import socket
import time
from itertools import count, islice
from threading import Timer

import pytest
from clips import frames, make_clip, samples
from senders import LOOPBACK, description, free_port, in_background, transport_datagrams, udp_sender

import fse_codec
from fse_codec.input.rtp.packet import RtpPacket

TIMEOUT = 1
PADDING = b"\x47\x1f\xff\x10" + bytes(184)


def flowing(port, datagram):
    """Sends `datagram(number)` for half a minute, whether anyone listens or not."""

    def send(done):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for number in range(1500):
                if done.wait(0.02):
                    break
                sender.sendto(datagram(number), (LOOPBACK, port))

    return in_background(send)


def sound(number):
    return RtpPacket(0, False, number, 160 * number, 9, bytes(160)).to_bytes()


@pytest.fixture
def session(rtp, tmp_path):
    """An SDP file whose audio is flowing, its video's port, and a function that sends its video."""
    port = free_port()
    audio_port = next(other for other in iter(free_port, None) if other != port)
    (tmp_path / "a.sdp").write_text(f"{description(port)}m=audio {audio_port} RTP/AVP 0\n")
    sent = [p._replace(sequence=n).to_bytes() for n, p in enumerate(rtp("H264").packets)]
    with flowing(audio_port, sound) as audio:
        yield tmp_path / "a.sdp", port, lambda: udp_sender(sent, port)
        assert audio.is_alive(), "the input ended only because all had fallen silent"


def open_live(source, options=None, **keywords):
    options = {"localaddr": LOOPBACK, **(options or {})}
    return fse_codec.open(source, timeout=TIMEOUT, conceal=False, options=options, **keywords)


@pytest.mark.parametrize("options", [{}, {"max_probe_packets": "99"}], ids=["ours", "FFmpeg's"])
def test_audio_does_not_put_off_the_timeout(rtp, session, options):
    path, _, camera = session
    with camera(), open_live(path, {"analyzeduration": "1", **options}, format="sdp") as video:
        assert bool(video.source.health.packets) != bool(options)
        shown = [samples(picture.frame) for picture in video]
    assert shown[:20] == rtp("H264").pictures[:20]


def test_it_reconnects_and_the_video_returns(rtp, session, caplog):
    (path, port, camera), stream = session, rtp("H264")
    caplog.set_level("INFO", "fse_codec")

    def restarted(number):
        turn, index = divmod(number, len(stream.packets))
        packet = stream.packets[index]
        later = packet.timestamp + turn * 24 * 3600
        return packet._replace(sequence=number, timestamp=later, ssrc=8).to_bytes()

    with camera(), open_live(path, format="sdp", reconnect=True) as video:
        (guard := Timer(30, video.close)).start()
        while guard.is_alive() and "no video arrived in time" not in caplog.text:
            time.sleep(0.02)
        with flowing(port, restarted):
            clean = (samples(picture.frame) for picture in video if picture.status == "clean")
            shown = list(islice(clean, 26))
        guard.cancel()
        assert video.source.health.reconnections
    assert shown[:24] == stream.pictures
    assert len(shown) == 26
    assert set(shown) == set(stream.pictures)


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_padding_in_a_transport_stream_does_not_put_it_off(scheme, tmp_path):
    clip, port, numbers = make_clip(tmp_path / "a.ts", count=24), free_port(), count()

    def wrap(data):
        packet = RtpPacket(33, False, next(numbers), 0, 7, data)
        return packet.to_bytes() if scheme == "rtp" else data

    sent = [wrap(data) for data in transport_datagrams(clip) + [PADDING] * 30_000]
    with (
        udp_sender(sent, port) as sender,
        open_live(f"{scheme}://{LOOPBACK}:{port}", {"analyzeduration": "200000"}) as video,
    ):
        assert [samples(p.frame) for p in video] == [samples(frame) for frame in frames(clip)]
        # RTP frees its port at the end, which stops the sender.
        counts = video.source.health.packets
        assert counts.received < len(sent) / 2 if counts else sender.is_alive()


def test_a_reader_that_pauses_for_longer_loses_nothing(tmp_path):
    clip, port = make_clip(tmp_path / "a.ts", count=60), free_port()
    with (
        udp_sender(transport_datagrams(clip), port),
        open_live(f"udp://{LOOPBACK}:{port}", {"analyzeduration": "1"}) as video,
    ):
        pictures = iter(video)
        next(pictures)
        time.sleep(1.2 * TIMEOUT)
        assert len(list(pictures)) == 59
