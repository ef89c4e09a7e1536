"""Our RTSP client against GStreamer's server on loopback, and its parsers on their own."""

import json
import signal
import socket
import time
import traceback
from contextlib import ExitStack
from itertools import islice, pairwise

import av
import pytest
from clips import BUNNY, frames, make_clip, packets, run, same_pictures, samples, start
from hypothesis import given, settings
from hypothesis import strategies as st
from senders import gstreamer_camera, has_gstreamer, playing

import fse_codec
from fse_codec.errors import ReadError
from fse_codec.input.names import display_name
from fse_codec.input.rtsp import authentication
from fse_codec.input.rtsp.messages import Interleaved, Message, Splitter
from fse_codec.input.source import frame_rate

LOGIN = "admin:s3cr@t:1@"
quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def url(port, login=""):
    return f"rtsp://{login}127.0.0.1:{port}/camera"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    if not has_gstreamer():
        pytest.skip("GStreamer's RTSP server is not installed")
    path = tmp_path_factory.mktemp("camera") / "a.mkv"
    return make_clip(path, stamps=range(25), audio="aac", options={"g": "10", "bf": "0"})


@pytest.mark.parametrize(("auth", "carrier"), [("basic", "udp"), ("digest", "tcp")])
def test_video_and_audio_are_exact_and_in_sync(clip, auth, carrier):
    """On a server that offers only TCP, that is found out."""
    launch = playing(clip, "rtph264pay", "rtpmp4gpay")
    with gstreamer_camera(launch, "--auth", auth, "--only", carrier) as port:
        with fse_codec.open(url(port, LOGIN), conceal=False, timeout=5) as video:
            assert (video.stream.width, video.stream.height) == (96, 64)
            assert frame_rate(video.stream) == 25
            items = list(video.with_packets())
            assert video.source.health.packets.received, "FFmpeg's client would not count"
        for login, reason in (("", "needs a user name"), ("admin:wrong@", "password is wrong")):
            with pytest.raises(ReadError, match=reason):
                fse_codec.open(url(port, login))
    shown = [item.frame for item in items if not isinstance(item, av.Packet)]
    assert same_pictures(shown, frames(clip))
    sound = {bytes(p): float(p.pts * p.time_base) for p in items if isinstance(p, av.Packet)}
    # The server sends the encoder's priming frame at the time of the first picture.
    _, data = packets(clip, audio=0)[20]
    assert sound[data] - shown[0].time == pytest.approx(20 * 1024 / 48_000, abs=0.002)


def test_what_we_do_not_speak_is_left_to_ffmpeg(clip, tmp_path):
    other = make_clip(tmp_path / "a.mkv", "mpeg4", stamps=range(25))
    with gstreamer_camera(playing(other, "rtpmp4vpay")) as port:
        report = json.loads(run("probe", "--json", url(port), "--timeout", 2).stdout)
        assert (report["codec"], report["packets"]) == ("mpeg4", None)
        assert report["summary"]["clean"] >= 24
        missing = url(port, LOGIN) + "/other"
        with pytest.raises(ReadError, match="404") as caught:
            fse_codec.open(missing)
    assert "s3cr" not in "".join(traceback.format_exception(caught.value))


def test_a_camera_that_comes_back_with_another_codec(clip, tmp_path):
    other = make_clip(tmp_path / "a.mkv", "libvpx", stamps=range(25))
    with ExitStack() as first:
        port = first.enter_context(gstreamer_camera(playing(clip, "rtph264pay")))
        with fse_codec.open(url(port), conceal=False, reconnect=True) as video:
            pictures = list(islice(video, 10))
            first.close()
            time.sleep(0.3)
            with gstreamer_camera(playing(other, "rtpvp8pay"), port=port):
                wanted = samples(frames(other)[9])
                for picture in islice(video, 200):
                    pictures.append(picture)
                    if samples(picture.frame) == wanted:
                        break
            assert video.source.health.reconnections >= 1
    assert same_pictures([p.frame for p in pictures[-10:]], frames(other)[:10])
    assert all(a.frame.time < b.frame.time for a, b in pairwise(pictures))
    assert pictures[-10].frame.time - pictures[-11].frame.time > 0.3


def test_audio_stays_in_sync_across_a_reconnection(clip):
    _, marker = packets(clip, audio=0)[0]
    with (
        gstreamer_camera(playing(clip, "rtph264pay", "rtpmp4gpay")) as port,
        fse_codec.open(url(port), conceal=False, reconnect=True) as video,
    ):
        items = list(islice(video.with_packets(), 110))
    shown = [item.frame.time for item in items if not isinstance(item, av.Packet)]
    sound = [item for item in items if isinstance(item, av.Packet)]
    starts = [float(p.pts * p.time_base) for p in sound if bytes(p) == marker]
    assert starts == pytest.approx([shown[0], shown[25]], abs=0.002)
    assert all(a.pts < b.pts for a, b in pairwise(sound))


def test_one_ctrl_c_ends_the_wait_for_a_camera(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        address = url(server.getsockname()[1])
        with (
            start("decode", address, "--timeout", 30, "-o", tmp_path / "a.mkv") as process,
            server.accept()[0] as connection,
        ):
            assert connection.recv(7) == b"OPTIONS"
            process.send_signal(signal.SIGINT)
            assert process.stderr.read().decode().strip() == "Interrupted."
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])


def test_digest_with_the_example_of_rfc_2617(monkeypatch):
    monkeypatch.setattr(authentication.secrets, "token_hex", lambda _: "0a4f113b")
    credentials = authentication.Credentials("Mufasa", "Circle Of Life")
    assert credentials.answer("GET", "/") is None
    challenge = (
        'Digest realm="testrealm@host.com", qop="auth,auth-int", '
        'nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093"'
    )
    assert credentials.accept(['Basic realm="x"', challenge])
    answer = credentials.answer("GET", "/dir/index.html")
    assert 'response="6629fae49393a05397450978507c4ef1"' in answer


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("rtsp://me:a@b:c@cam:554/x", "rtsp://cam:554/x"),
        ("rtsp://me:a/b@cam/x", "rtsp://***@cam/x"),
        ("rtsp://me:12/b@cam.example/x", "rtsp://***@cam.example/x"),
        ("rtsp://me:12/b@cam", "rtsp://***@cam"),
        ("rtsp://me:/b@[::1]/x", "rtsp://***@[::1]/x"),
        ("rtsp://office/me:abc@cam/x", "rtsp://***@cam/x"),
        ("rtsp://me:a#b?c\n@cam/x", "rtsp://cam/x"),
        ("rtsp://me:abc@cam/live@123", "rtsp://cam/live@123"),
        ("http://cam:80/x?pwd=a@b.c&size=2", "http://***&size=2"),
        ("http://cam/x?auth=bWU6YQ==&size=2", "http://cam/x?auth=***&size=2"),
        ("me:abc@cam/x", "cam/x"),
        (
            "rtspsrc location=rtsp://me:abc@cam/x ! appsink",
            "rtspsrc location=rtsp://cam/x ! appsink",
        ),
        ("http://cam/clip@2x.mp4", "http://cam/clip@2x.mp4"),
        ("http://[::1]/clip@2x.mp4", "http://[::1]/clip@2x.mp4"),
        ("file:clip@2x.mp4", "file:clip@2x.mp4"),
        ("clips/second_pass=1.ts", "clips/second_pass=1.ts"),
        ("rtsp://cam/user=me_password=abc", "rtsp://cam/user=me_password=***"),
        ("srt://cam:9000?passphrase=abc&mode=caller", "srt://cam:9000?passphrase=***&mode=caller"),
        (" rtsp://me:abc@cam/x", " rtsp://cam/x"),
        ("rtsp:/me:abc@cam/x", "rtsp:/cam/x"),
        ("rtsp//me:abc@cam/x", "rtsp//cam/x"),
        ("clips/10:30@gate.ts", "clips/10:30@gate.ts"),
        ("rtmp://cam:1935/live@123", "rtmp://cam:1935/live@123"),
        ("rtp://@[ff02::1]:5004", "rtp://[ff02::1]:5004"),
    ],
)
def test_names_hold_no_password(typed, shown):
    assert display_name(typed) == shown


def test_no_message_holds_a_password(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        address, ambiguous = url(port, LOGIN), f"rtsp://127.0.0.1:{port}/s3cr@localhost"
        for arguments, reason in [
            (["probe", "--json", ambiguous], "write a slash as %2F"),
            ([address], "No such command"),
            (["damage", BUNNY, address, "-o", tmp_path / "a.ts"], "extra argument"),
            (["repair", BUNNY, "-o", f"{address}.mp4"], "has to be a file"),
            (["damage", BUNNY, "-o", f"{address}.ts"], "has to be a file"),
        ]:
            result = run(*arguments)
            assert (result.exit_code, reason in result.output) == (2, True), result.output
            assert "s3cr" not in result.output
            assert str(port) not in result.output or ambiguous not in arguments


ANSWER = b"RTSP/1.0 200 OK\r\nCSeq: 1\r\nContent-Length: 3\r\n\r\n$\0\0"
items = st.lists(st.one_of(st.none(), st.binary(max_size=40)), max_size=8)


def wire(contents):
    return b"".join(
        ANSWER if data is None else b"$\1" + (len(data) + 1).to_bytes(2) + b"\x80" + data
        for data in contents
    )


@quick
@given(items, st.integers(1, 50))
def test_a_connection_splits_alike_in_pieces_of_any_size(contents, size):
    splitter, data = Splitter(), wire(contents)
    found = [i for at in range(0, len(data), size) for i in splitter.feed(data[at : at + size])]
    answer = Message("RTSP/1.0 200 OK", (("cseq", "1"), ("content-length", "3")), b"$\0\0")
    assert found == [answer if d is None else Interleaved(1, b"\x80" + d) for d in contents]


@quick
@given(items, st.integers(0, 200), st.binary(max_size=8))
def test_the_splitter_finds_its_place_again_after_junk(contents, at, junk):
    splitter, data = Splitter(), wire(contents)
    splitter.feed(data[:at] + junk + data[at + 3 :])
    assert splitter.feed(wire([bytes(1000)] * 300 + [None]))[-1].status == 200
