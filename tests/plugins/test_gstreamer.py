"""fsedec in the real gst-launch-1.0."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import av
import numpy as np
import pytest
from clips import run
from senders import LOOPBACK, free_port, rtp_datagrams, transport_datagrams
from shared_data import ROOT, SAMPLES
from streams import drop_chunks, encode, mux, plain_read, read

from fse_codec.errors import MissingExtraError
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.plugins.gstreamer import environment

PATIENCE = 120
RTP_CAPS = "caps=application/x-rtp,media=video,encoding-name=H264,clock-rate=90000"

pytestmark = pytest.mark.skipif(not shutil.which("gst-launch-1.0"), reason="needs GStreamer")


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """The environment of a user whose venv is active, and who has run gstreamer-env."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        result = run("gstreamer-env")
        if "Python loader" in result.output:
            pytest.skip(result.output)
        assert result.exit_code == 0, result.output
        exports = (shlex.split(line)[1].split("=", 1) for line in result.stdout.splitlines())
        return os.environ | dict(exports)


@pytest.fixture
def launch(shell, tmp_path):
    """Runs a pipeline into a file, and gives its bytes and all that was printed."""

    def run_pipeline(description, fails=False):
        output = tmp_path / "out.yuv"
        command = f"gst-launch-1.0 -m -v {description} ! filesink location={output}"
        done = subprocess.run(
            shlex.split(command), env=shell, capture_output=True, text=True, timeout=PATIENCE
        )
        assert (done.returncode > 0) == fails, done.stderr
        assert "Traceback" not in done.stderr
        return b"" if fails else output.read_bytes(), done.stdout + done.stderr

    return run_pipeline


@pytest.fixture
def file(tmp_path):
    def write(data, name="in.ts"):
        (tmp_path / name).write_bytes(data)
        return f"filesrc location={tmp_path / name}"

    return write


def raw(frames):
    """In GStreamer's layout, where each row is a multiple of four bytes."""
    planes = (plane_samples(frame, index).view(np.uint8) for frame in frames for index in range(3))
    return [np.pad(plane, ((0, 0), (0, -plane.shape[1] % 4))) for plane in planes]


def joined(frames):
    return b"".join(plane.tobytes() for plane in raw(frames))


def quality(data, frames):
    """The luma PSNR and the number of pictures. Each frame is set against its best match."""
    size = frames[0].width * frames[0].height
    decoded = np.frombuffer(data, np.uint8).reshape(-1, size * 3 // 2)[:, :size].astype(np.float32)
    errors = [((decoded - plane_samples(f, 0).ravel()) ** 2).mean(axis=1).min() for f in frames]
    return 10 * np.log10(255**2 / np.mean(errors)), len(decoded)


@pytest.mark.parametrize(
    ("codec", "format", "upstream"),
    [
        ("h264", "mpegts", ""),
        ("h264", "mp4", "! qtdemux"),
        ("h264", "h264", "! h264parse"),
        ("hevc", "mpegts", "! tsdemux ! h265parse"),
    ],
)
def test_clean_video_comes_out_as_from_open(codec, format, upstream, launch, file):
    data = mux(encode(codec, b=2), codec, format)
    output, printed = launch(f"{file(data)} {upstream} ! fsedec ! identity silent=0")
    assert output == joined(picture.frame for picture in read(data))
    assert "fse-damage" not in printed
    times = [float(time) for time in re.findall(r"(?m)^/.*pts: 0:00:([\d.]+)", printed)]
    assert np.diff(times) == pytest.approx([0.04] * 23)


def test_the_caps_and_strides_follow_a_change_of_size_and_depth(launch, file):
    small = encode("h264", size=(150, 86), count=6, pix_fmt="yuv422p10le")
    data = mux(encode("h264", count=6), "h264") + mux(small, "h264")
    output, printed = launch(f"{file(data)} ! fsedec")
    assert re.search(r"I420, width=\(int\)192(?s:.*)I422_10LE, width=\(int\)150", printed)
    expected, at = raw(plain_read(data)), 0
    assert len(output) == sum(plane.size for plane in expected)
    for plane in expected:
        found = np.frombuffer(output, np.uint8, plane.size, at).reshape(plane.shape)
        assert np.array_equal(found[:, :-2], plane[:, :-2])
        at += plane.size


def test_a_damaged_transport_stream_beats_avdec(launch, file):
    clean = (SAMPLES / "bunny_h264.ts").read_bytes()
    source, frames = file(damaged := drop_chunks(clean, 1316, {60, 75, 190})), plain_read(clean)
    output, printed = launch(f"{source} ! fsedec preset=fast")
    pictures = read(damaged, preset="fast")
    assert output == joined(picture.frame for picture in pictures)
    messages = re.findall(r"fse-damage.*status=\(string\)(\w+), causes=\(string\)packet", printed)
    assert messages == [picture.status for picture in pictures if picture.status != "clean"]
    theirs = quality(launch(f"{source} ! tsdemux ! h264parse ! avdec_h264")[0], frames)
    ours = quality(output, frames)
    assert ours[1] == 48
    assert ours[0] > theirs[0] + 1
    parsed = quality(launch(f"{source} ! tsdemux ! h264parse ! fsedec")[0], frames)
    assert parsed[1] == 48
    assert parsed[0] > theirs[0]


def over_udp(shell, path, description, datagrams):
    port = free_port()
    command = (
        f"gst-launch-1.0 -e udpsrc address={LOOPBACK} port={port} buffer-size=4000000 "
        f"{description} ! filesink location={path}"
    )
    with subprocess.Popen(
        shlex.split(command), env=shell, stdout=subprocess.PIPE, text=True
    ) as receiver:
        try:
            assert any("New clock" in line for line in receiver.stdout)
            time.sleep(4 * (description == RTP_CAPS + " ! fsedec"))  # The kernels load.
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                for datagram in datagrams:
                    sender.sendto(datagram, (LOOPBACK, port))
                    time.sleep(0.002)
            time.sleep(0.5)
            receiver.send_signal(signal.SIGINT)
            receiver.communicate(timeout=PATIENCE)
        finally:
            receiver.kill()
    return path.read_bytes()


def test_lossy_rtp_beats_avdec(shell, tmp_path):
    (path := tmp_path / "clean.ts").write_bytes(mux(encode("h264", count=36, gop=36), "h264"))
    frames, datagrams = plain_read(path), rtp_datagrams(path)
    lossy = [data for n, data in enumerate(datagrams[:-3]) if n < 35 or n % 9] + datagrams[-3:]
    ours, theirs = (
        quality(over_udp(shell, tmp_path / "out.yuv", f"{RTP_CAPS} ! {decoder}", lossy), frames)
        for decoder in ("fsedec", "rtph264depay ! avdec_h264")
    )
    assert ours[1] == 36
    assert ours[0] > theirs[0]


def test_a_transport_stream_over_udp(shell, tmp_path):
    (path := tmp_path / "clean.ts").write_bytes(mux(encode("hevc", b=2), "hevc"))
    output = over_udp(shell, tmp_path / "out.yuv", "! fsedec", transport_datagrams(path))
    assert output == joined(plain_read(path))


def application(shell, *arguments):
    command = ["/usr/bin/python3", Path(__file__).with_name("gstreamer_app.py"), *arguments]
    done = subprocess.run(command, env=shell, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_it_follows_a_flushing_seek_and_a_restart(shell, clean, tmp_path):
    with av.open(clean) as source, av.open(tmp_path / "in.mp4", "w") as output:
        video = source.streams.video[0]
        stream = output.add_stream_from_template(video)
        for packet in filter(lambda packet: packet.size, source.demux(video)):
            packet.pts, packet.dts = packet.pts - video.start_time, packet.dts - video.start_time
            packet.stream = stream
            output.mux(packet)
    assert application(shell, "seek", tmp_path / "in.mp4") == list(range(600, 960, 40))
    assert application(shell, "restart", clean) == list(range(0, 960, 40))


def test_events_pass_in_a_legal_order(shell, tmp_path):
    (path := tmp_path / "in.h264").write_bytes(mux(encode("h264"), "h264", "h264"))
    opening = ["stream-start", "caps", "segment"]
    expected = [*opening, "custom-downstream", *opening, "eos"]
    assert application(shell, "events", path) == [48, expected]


@pytest.mark.parametrize(("pause", "size"), [(3, -1), (50, 9999), (50, -1)])
def test_a_gap_is_passed_on(shell, pause, size, tmp_path):
    (path := tmp_path / "in.json").write_text(json.dumps([p.data.hex() for p in encode("h264")]))
    seen, at_once = application(shell, "gaps", path, str(pause), str(size))
    assert at_once == (pause == 50 and size < 0), "only a live input's long gap cannot wait"
    assert seen.index([12, pause]) in ((11, 12) if at_once else (12,))
    seen.remove([12, pause])
    assert seen == [*range(12), *range(12 + pause, 24 + pause)]


def test_an_unlinked_output_is_an_error_after_upstream_has_ended(shell, clean):
    command = f"gst-launch-1.0 filesrc location={clean} blocksize=9999999 ! fsedec"
    done = subprocess.run(
        shlex.split(command), env=shell, capture_output=True, text=True, timeout=PATIENCE
    )
    assert "nothing is linked to its output" in done.stderr


def test_a_loss_brings_a_key_frame_from_a_live_encoder(shell):
    seen = application(shell, "live_loss")
    assert seen["count"] == 60
    assert seen["keys"][0] == 0
    assert 5 < seen["keys"][1] < 60
    assert seen["latency"] == 123_000_000


@pytest.mark.parametrize(
    ("data", "rest", "message"),
    [
        (b"no video" * 999, "fsedec", "the transport stream"),
        (None, "fsedec preset=finest", "unknown preset 'finest'"),
        (None, "fsedec ! video/x-raw,format=Y444", "put videoconvert before it"),
        (None, "application/x-rtp,encoding-name=THEORA ! fsedec", "not supported: THEORA"),
    ],
    ids=["no video", "preset", "format", "payload"],
)
def test_errors_go_to_the_bus(data, rest, message, launch, file, clean):
    # gst-launch-1.0 misses an error that comes before its main loop runs.
    source = f"{file(data or clean.read_bytes())} blocksize=99999 ! identity sleep-time=300000"
    _, printed = launch(f"{source} ! {rest}", fails=True)
    assert re.search(f"ERROR: from element .*fsedec0: .*{message}", printed)


def test_the_commands_of_the_manual_run(shell):
    commands = re.findall(r"(?m)^gst-launch.*", (ROOT / "docs/plugins.md").read_text())
    assert len(commands) == 2
    for command in commands:
        command = command.replace("autovideosink", "fakevideosink sync=0")
        subprocess.run(command, shell=True, env=shell, cwd=ROOT, check=True, timeout=PATIENCE)


def test_the_command_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("GST_PLUGIN_SYSTEM_PATH_1_0", str(tmp_path))
    with pytest.raises(MissingExtraError, match=r"loader is missing.*python3-plugin-loader"):
        environment.variables()
    monkeypatch.setenv("PATH", str(tmp_path))
    result = run("gstreamer-env")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "apt install gstreamer1.0-tools" in result.stderr
