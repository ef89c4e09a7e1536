"""RTP on UDP with its audio, senders that restart, and readers that lag."""

import socket
import time
from contextlib import contextmanager
from itertools import islice, pairwise
from threading import Event, Timer

import av
import pytest
from clips import make_clip, packets, refusal, samples
from rtp_streams import GOODBYE, datagrams, packetise
from senders import LOOPBACK, description, free_port, in_background, transport_datagrams, udp_sender

import fse_codec
from fse_codec.input.live import backlog
from fse_codec.input.network import Network
from fse_codec.input.rtp.succession import Succession

AAC = "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config=1188"
LOCAL = {"options": {"localaddr": LOOPBACK}, "conceal": False}


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("encoding", ["H265", "VP8", "JPEG"])
def test_an_rtp_url_needs_no_description(rtp, encoding):
    port, stream = free_port(), rtp(encoding)
    with (
        udp_sender(datagrams(stream), port),
        fse_codec.open(f"rtp://{LOOPBACK}:{port}?localaddr={LOOPBACK}", conceal=False) as video,
    ):
        assert [samples(picture.frame) for picture in islice(video, 24)] == stream.pictures
    with socket.socket(type=socket.SOCK_DGRAM) as successor:
        successor.bind((LOOPBACK, port))  # Closing has freed it.


def test_a_goodbye_ends_the_stream_of_a_description_saved_by_windows(rtp, tmp_path):
    port, stream = free_port(), rtp("H264")
    (tmp_path / "a.sdp").write_text(description(port), "utf-16")
    with (
        udp_sender([*datagrams(stream), GOODBYE], port),
        fse_codec.open(tmp_path / "a.sdp", format="sdp", timeout=None, **LOCAL) as video,
    ):
        assert [samples(picture.frame) for picture in video] == stream.pictures


def test_errors_name_their_cause():
    port = free_port()
    url = f"rtp://{LOOPBACK}:{port}?localaddr={LOOPBACK}"
    assert "no video arrived within 0.2 s" in refusal("probe", url, "--timeout", 0.2)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind((LOOPBACK, port))
        assert f"port {port}: Address already in use" in refusal("probe", url)
        with pytest.raises(ValueError, match="delay must be positive"):
            fse_codec.open(url, max_delay=0)


@pytest.mark.skipif(
    "--enable-libsrt" in av._core.library_meta["libavformat"]["configuration"],
    reason="this PyAV has SRT",
)
def test_srt_is_refused_with_advice():
    said = refusal("probe", f"srt://{LOOPBACK}:{free_port()}")
    assert "without SRT" in said
    assert "srt-live-transmit" in said


@pytest.mark.parametrize("scheme", ["rtp", "udp"])
def test_reconnecting_after_silence_keeps_time_rising(rtp, scheme, monkeypatch):
    port, stream = free_port(), rtp("H264")
    url = f"{scheme}://{LOOPBACK}:{port}"
    sent = datagrams(stream) if scheme == "rtp" else transport_datagrams(stream.path)
    opening, real_open = Event(), Network.open
    # Each burst follows an opening, as one that met an opening would be received in part.
    monkeypatch.setattr(Network, "open", lambda *given: opening.set() or real_open(*given))

    def send(done):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.01):
                if opening.is_set() and not done.wait(0.4):
                    opening.clear()
                    for datagram in sent:
                        sender.sendto(datagram, (LOOPBACK, port))

    with in_background(send), fse_codec.open(url, reconnect=True, timeout=1, **LOCAL) as video:
        pictures = list(islice(video, 50))
        assert video.source.health.reconnections >= 2
    assert [samples(p.frame) for p in pictures[:48]] == 2 * stream.pictures
    assert all(a.frame.time < b.frame.time for a, b in pairwise(pictures))


@pytest.mark.parametrize("successor", ["H265", "JPEG"])
def test_a_sender_that_comes_back_at_once_with_another_codec(rtp, successor):
    port, first, second = free_port(), rtp("H264"), rtp(successor)
    url = f"rtp://{LOOPBACK}:{port}"
    with udp_sender(datagrams(first), port):
        video = fse_codec.open(url, reconnect=True, timeout=30, **LOCAL)
        wait_until(lambda: video.source.health.packets.received == len(first.packets))
    with video, socket.socket(type=socket.SOCK_DGRAM) as sender:
        rest = len(second.packets)  # To be sent once the port is open again.
        for datagram in datagrams(second, rounds=100, ssrc=9):
            sender.sendto(datagram, (LOOPBACK, port))
            time.sleep(0.001)
            if not (rest := rest - video.source.health.reconnections):
                break
        assert not rest
        clean = (samples(p.frame) for p in video if p.status == "clean")
        assert list(islice(clean, 24)) == first.pictures
        assert set(islice(clean, 8)) <= set(second.pictures)


def test_only_another_codec_in_place_of_ours_is_a_successor(rtp):
    def successors(*senders):
        watch = Succession(96, "H264")
        sent = [
            packet._replace(ssrc=ssrc, arrival=packet.arrival + start)
            for ssrc, (encoding, start) in enumerate(senders)
            for packet in rtp(encoding).packets
        ]
        return set(map(watch.see, sorted(sent, key=lambda packet: packet.arrival))) - {None}

    assert successors(("H264", 0), ("H264", 2), ("H264", 4)) == set()
    assert successors(("H264", 0), ("VP8", 0.1)) == set()
    assert successors(("H264", 0), ("H264", 2), ("VP8", 4)) == {"VP8"}


def test_another_thread_can_close_a_video_that_waits_for_its_camera(rtp):
    port, stream = free_port(), rtp("H264")
    with udp_sender(datagrams(stream), port):
        video = fse_codec.open(f"rtp://{LOOPBACK}:{port}", reconnect=True, timeout=None, **LOCAL)
        pictures = iter(video)
        assert len(list(islice(pictures, 20))) == 20
    (closer := Timer(0.3, video.close)).start()
    assert len(list(pictures)) <= 4
    closer.join()
    with socket.socket(type=socket.SOCK_DGRAM) as successor:
        successor.bind((LOOPBACK, port))


@contextmanager
def lagging(stream, max_delay):
    """A video whose 120 pictures have all been waiting for more than 0.3 s."""
    port, sent = free_port(), datagrams(stream, rounds=5)
    with (
        udp_sender(sent, port),
        fse_codec.open(
            f"rtp://{LOOPBACK}:{port}", max_delay=max_delay, timeout=1, **LOCAL
        ) as video,
    ):
        wait_until(lambda: video.source.health.packets.received == len(sent))
        time.sleep(0.3)
        yield video


def test_without_max_delay_a_slow_reader_gets_everything(rtp):
    with lagging(rtp("H264"), None) as video:
        assert [samples(picture.frame) for picture in video] == 5 * rtp("H264").pictures
        assert not video.source.health.shed


@pytest.mark.parametrize("room", [backlog.MAX_BYTES, 60_000])
def test_max_delay_sheds_pictures_and_spoils_none(rtp, room, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", room)
    with lagging(rtp("H264"), 0.1) as video:
        (picture,) = video
        assert (picture.status, samples(picture.frame)) == ("clean", rtp("H264").pictures[-1])
        assert picture.frame.time == pytest.approx(119 / 25)
        assert video.source.health.shed == 119


def test_a_file_is_never_shed_or_read_twice(rtp):
    with fse_codec.open(rtp("H264").path, reconnect=True, max_delay=1e-6) as video:
        assert len(list(islice(video, 30))) == 24


@pytest.mark.parametrize(
    ("encoder", "section"),
    [
        ("aac", f"97\na=rtpmap:97 MPEG4-GENERIC/48000/1\na=fmtp:97 {AAC}"),
        ("libopus", "97\na=rtpmap:97 opus/48000/2"),
        ("mp2", "14"),
        ("pcm_alaw", "97\na=rtpmap:97 PCMA/48000"),
    ],
)
def test_audio_comes_through_with_its_times(rtp, encoder, section, tmp_path):
    clip = make_clip(tmp_path / "a.nut", stamps=range(24), audio=encoder)
    port, audio_port = free_port(), free_port()
    (tmp_path / "a.sdp").write_text(f"{description(port)}m=audio {audio_port} RTP/AVP {section}\n")
    sound = [packet.to_bytes() for packet in packetise(clip, "audio", 1400)]
    with (
        udp_sender(datagrams(rtp("H264")), port),
        udp_sender(sound, audio_port),
        fse_codec.open(tmp_path / "a.sdp", format="sdp", timeout=0.5, **LOCAL) as video,
    ):
        heard = [item for item in video.with_packets() if isinstance(item, av.Packet)]
    data = b"".join(map(bytes, heard))
    sent = b"".join(data for _, data in packets(clip, audio=0))
    assert sent.startswith(data)
    assert len(data) > 0.75 * len(sent), "FFmpeg's packetiser keeps the last frames"
    assert all(a.pts + a.duration == b.pts for a, b in pairwise(heard[1:]))


def test_an_interrupt_keeps_what_has_arrived(rtp):
    with lagging(rtp("H264"), None) as video:
        video.source.stop_on(interrupt := Event())
        interrupt.set()
        assert len(list(video)) == 120


def test_traffic_that_is_no_rtp_does_not_put_off_the_timeout():
    port = free_port()
    with udp_sender([b"G" * 188] * 100_000, port):
        url = f"rtp://{LOOPBACK}:{port}?localaddr={LOOPBACK}"
        assert "no video arrived" in refusal("probe", url, "--timeout", 0.3)
