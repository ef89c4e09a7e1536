"""The life of a `Video`: iterating, closing, collecting and forking."""

import os
import subprocess
import sys
import threading

import av
import pytest
from shared_data import SAMPLES
from streams import drop_pictures, encode, mux, statuses, to_packet

import fse_codec


def run_python(program, *arguments):
    # Python 3.12 warns of every fork beside threads, which is just what some of these try.
    command = [
        sys.executable,
        "-W",
        "ignore:This process:DeprecationWarning",
        "-c",
        program,
        *map(str, arguments),
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (result.returncode, result.stderr) == (0, "")


def test_asking_for_packets_too_late_is_an_error(clean):
    with fse_codec.open(clean) as video:
        next(iter(video))
        with pytest.raises(fse_codec.FseError, match="before the pictures"):
            video.with_packets()
        assert len(list(video)) == 23


def test_pictures_can_be_iterated_after_packets(clean):
    with fse_codec.open(clean) as video:
        first = next(iter(video.with_packets()))
        assert len(list(video)) == 24 - (not isinstance(first, av.Packet))


@pytest.mark.parametrize("begin", [iter, fse_codec.Video.with_packets])
def test_an_iterator_ends_when_its_video_is_closed(begin):
    with fse_codec.open(SAMPLES / "bunny_h264.ts") as video:
        items = begin(video)
        next(items)
    assert list(items) == []


def test_empty_bytes_do_not_flush():
    coded, decoder, pictures = encode("h264", b=2), fse_codec.Decoder("h264"), []
    for picture in coded:
        pictures += decoder.decode(to_packet(picture))
        assert decoder.decode(b"") == []
    assert statuses(pictures + decoder.decode(None)) == "." * 24


@pytest.mark.parametrize("name", ["bunny_h264_damaged.ts", "cockatoo_hevc_damaged.ts"])
def test_closing_ends_every_thread(name):
    before = set(threading.enumerate())
    with fse_codec.open(SAMPLES / name, conceal=False) as video:
        assert "C" in statuses(video)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(("cores", "kind"), [(1, "LoopRun"), (2, "ThreadedRun")])
def test_a_video_may_be_collected_on_one_of_its_own_threads(cores, kind):
    program = """
import gc, sys, threading, fse_codec
from fse_codec import pipeline
from fse_codec.decoding.runs import run

pipeline.usable_cores, Run = lambda: int(sys.argv[2]), getattr(run, sys.argv[3])
dropped, collected, decode = threading.Event(), threading.Event(), Run.decode

def collect_first(self, task):
    for answer in decode(self, task):
        yield answer
        if answer and answer.items:
            dropped.wait()
            gc.collect()
            collected.set()

Run.decode = collect_first
gc.disable()
video = fse_codec.open(sys.argv[1])
video.cycle, pictures = video, iter(video)
next(pictures)
del video, pictures
dropped.set()
sys.exit(not collected.wait(120))
"""
    run_python(program, SAMPLES / "bunny_h264.ts", str(cores), kind)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_can_collect_what_the_parent_has_closed(tmp_path):
    lost_b_picture, vp9 = tmp_path / "h264.ts", tmp_path / "vp9.ivf"
    lost_b_picture.write_bytes(mux(drop_pictures(encode("h264", b=2), 5, 15), "h264"))
    vp9.write_bytes(mux(encode("vp9", count=4), "vp9", "ivf"))
    program = """
import gc, os, signal, sys, warnings, fse_codec

warnings.simplefilter("ignore")
gc.disable()
videos = [fse_codec.open(path, conceal=False) for path in sys.argv[1:]]
for video in videos:
    with video:
        assert list(video)
if os.fork() == 0:
    signal.alarm(120)
    del video, videos
    gc.collect()
    with fse_codec.open(sys.argv[1], conceal=False) as again:
        os._exit(len(list(again)) != 24)
sys.exit(os.wait()[1] != 0)
"""
    run_python(program, lost_b_picture, vp9, SAMPLES / "bunny_h264_damaged.ts")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_can_close_or_seek_in_what_the_parent_was_reading(tmp_path):
    (path := tmp_path / "in.ts").write_bytes(mux(encode("h264", b=2, count=180), "h264"))
    program = """
import os, signal, sys, time, fse_codec.pipeline

fse_codec.pipeline.usable_cores = lambda: 2
video = fse_codec.open(sys.argv[1])
next(pictures := iter(video))
time.sleep(0.3)  # The first run ends, and its decoder waits for another.
if os.fork() == 0:
    signal.alarm(60)
    try:
        list(pictures)
    except fse_codec.FseError as error:
        assert "forked" in str(error)
        video.seek(7)
        assert len(list(video)) == 5
        video.close()
        sys.exit(0)
    sys.exit(1)
sys.exit(os.wait()[1] != 0)
"""
    run_python(program, path)
