"""Repaired files in other decoders than PyAV's. Each test skips where its program is absent."""

import base64
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path
from string import Template

import numpy as np
import pytest
from clips import samples
from repairs import checked_repair, recording, remuxed, replaced
from streams import drop_pictures, encode, mux

import fse_codec

TIMEOUT = 120


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"no {names[0]}")


def output_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=TIMEOUT, check=True)
    return done.stdout, done.stderr.decode()


def repaired(name, output):
    report, frames = checked_repair(recording(name, output.with_name("in.ts"), (2, 40)), output)
    assert {2, 40} <= set(replaced(report)) and not {20, 56} & set(replaced(report))
    return frames


@pytest.mark.parametrize(
    ("name", "extension"),
    [("h264-open", ".mp4"), ("hevc-open", ".mkv"), ("hevc-open", ".mp4"), ("mpeg2-open", ".ts")],
)
def test_ffmpeg(name, extension, tmp_path):
    ffmpeg, path = program("ffmpeg"), tmp_path / f"out{extension}"
    frames = repaired(name, path)
    raw = "-vsync", "passthrough", "-f", "rawvideo", "-"
    pixels, errors = output_of(ffmpeg, "-v", "error", "-err_detect", "explode", "-i", path, *raw)
    assert not errors
    assert pixels == b"".join(map(samples, frames))


@pytest.mark.parametrize("name", ["h264-baseline", "h264", "h264-open"])
def test_openh264(name, tmp_path):
    if subprocess.run([program("gst-inspect-1.0"), "--exists", "openh264dec"]).returncode:
        pytest.skip("no openh264dec")
    frames = repaired(name, tmp_path / "out.mp4")
    elements = f"filesrc location={tmp_path}/out.mp4 ! qtdemux ! h264parse ! openh264dec ! fdsink"
    pixels, _ = output_of(program("gst-launch-1.0"), "-q", *elements.split())
    expected = np.array([np.frombuffer(samples(frame), np.uint8) for frame in frames], int)
    shown = np.frombuffer(pixels, np.uint8).reshape(expected.shape)
    if name == "h264-baseline":
        np.testing.assert_array_equal(shown, expected)
    # It decodes B-pictures inexactly, also the source's, and guesses their order at a key frame.
    for index, picture in enumerate(expected):
        assert np.abs(shown[max(index - 1, 0) : index + 2] - picture).mean(axis=1).min() < 0.5


# It fails on x265's several slices and RASL pictures, also undamaged, so none of those is copied.
@pytest.mark.parametrize(("params", "lost"), [("open-gop=0", (4, 38)), ("", (4, 24, 38))])
def test_libde265(params, lost, tmp_path):
    decoder = program("libde265-dec265", "dec265")
    coded = drop_pictures(encode("hevc", params, count=52, gop=14, b=3), *lost)
    source = remuxed(mux(coded, "hevc"), tmp_path / "in.ts")
    report, frames = checked_repair(source, tmp_path / "out.ts")
    assert 4 in replaced(report) and not {16, 45} & set(replaced(report))
    with fse_codec.open(tmp_path / "out.ts") as video:
        (tmp_path / "out.h265").write_bytes(b"".join(map(bytes, video.container.demux(video=0))))
    _, said = output_of(decoder, "-q", "-o", tmp_path / "out.yuv", tmp_path / "out.h265")
    assert "WARNING" not in said and "error" not in said
    assert (tmp_path / "out.yuv").read_bytes() == b"".join(map(samples, frames))


@pytest.mark.parametrize("decoder", ["avdec_h265", "h265parse ! avdec_h265", "libde265dec"])
def test_hevc_with_all_parameter_sets_in_the_header(decoder, tmp_path):
    if subprocess.run([program("gst-inspect-1.0"), "--exists", decoder.split()[-1]]).returncode:
        pytest.skip(f"no {decoder}")
    coded = drop_pictures(encode("hevc", "open-gop=0", count=52, gop=14, b=3), 4, 38)
    source = remuxed(mux(coded, "hevc"), tmp_path / "in.ts")
    _, frames = checked_repair(source, tmp_path / "out.mp4")
    elements = f"filesrc location={tmp_path}/out.mp4 ! qtdemux ! {decoder} ! fdsink"
    pixels, _ = output_of(program("gst-launch-1.0"), "-q", *elements.split())
    assert pixels == b"".join(map(samples, frames))


def browse(page):
    """What the page logs. The browser can reach no host."""
    flags = (
        *("--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *("--no-proxy-server", f"--user-data-dir={page.parent / 'profile'}"),
    )
    command = [program("chromium", "chromium-browser"), *flags, page.as_uri()]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as litter,
        subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            start_new_session=True,
            env={**os.environ, "TMPDIR": litter},
        ) as browser,
    ):
        watchdog = threading.Timer(TIMEOUT, os.killpg, (browser.pid, signal.SIGKILL))
        watchdog.start()
        try:
            results = (re.search(rb"RESULT (.*) END", line) for line in browser.stderr)
            return json.loads(next(filter(None, results))[1])
        finally:
            watchdog.cancel()
            os.killpg(browser.pid, signal.SIGKILL)


# Chromium cannot seek to x264's own open groups, so only those after a seam are tried.
@pytest.mark.parametrize(
    ("name", "targets"), [("h264", [40, 20, 5, 47, 41, 30]), ("h264-open", [40, 20, 5, 47, 41])]
)
def test_chromium_plays_to_the_end_and_seeks(name, targets, tmp_path):
    frames = repaired(name, tmp_path / "out.mp4")
    page = Template(Path(__file__).with_name("player.html").read_text()).safe_substitute(
        video=base64.b64encode((tmp_path / "out.mp4").read_bytes()).decode(),
        times=[frames[index].time + 0.02 for index in targets],
    )
    (tmp_path / "player.html").write_text(page)
    result = browse(tmp_path / "player.html")
    assert "error" not in result
    rows = np.array([frame.to_ndarray(format="rgb24")[-8, :, 1] for frame in frames], float)
    for target, seen in zip(targets, result["rows"], strict=True):
        errors = np.abs(rows - seen).mean(axis=1)
        assert errors[target] == pytest.approx(errors.min(), abs=0.5)
        assert errors[target] < 5
