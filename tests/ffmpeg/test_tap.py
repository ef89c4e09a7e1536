"""The hook into libavcodec, and what happens where it cannot attach."""

import gc
import io
import subprocess
import sys
import threading

import av
import pytest
from shared_data import SAMPLES
from streams import (
    decode,
    drop_slice,
    edit_slice,
    encode,
    frames_of,
    mux,
    plain_decode,
    read,
    same,
    statuses,
    to_packet,
)

import fse_codec
from fse_codec import pipeline
from fse_codec.decoding.codecs import find_codec
from fse_codec.ffmpeg import buffers, tap


def test_an_exception_in_the_callback_surfaces():
    def fail(buffer):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        find_codec("h264").tap().decode(to_packet(encode("h264")[0]), fail)


def test_an_exception_in_a_worker_surfaces(monkeypatch):
    monkeypatch.setattr("fse_codec.decoding.detection.marks.Marks.add", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        read(mux(encode("h264"), "h264"))


def test_an_unknown_layout_falls_back_to_plain_pyav(monkeypatch):
    monkeypatch.setattr(tap, "_WORDS_SEARCHED", 2)
    coded = drop_slice(encode("h264", "slices=4"), "h264", 6, 1)
    with pytest.warns(fse_codec.ConcealmentUnavailableWarning) as caught:
        pictures = decode(coded, "h264")
    assert len(caught) == 1
    assert len(pictures) == 24
    assert statuses(pictures) == "." * 6 + "Ciiiii" + "." * 12


@pytest.mark.parametrize(
    ("codec", "name", "pix_fmt"),
    [("av1", "libdav1d", "yuv420p"), ("png", "png", "rgb24"), ("ljpeg", "mjpeg", "bgr24")],
)
def test_other_codecs_and_pixel_formats_warn_once_and_decode(codec, name, pix_fmt):
    coded = encode(codec, pix_fmt=pix_fmt, count=6)
    with pytest.warns(fse_codec.ConcealmentUnavailableWarning) as caught:
        pictures = decode(coded, name)
    assert len(caught) == 1
    assert statuses(pictures) == "." * 6
    assert all(map(same, frames_of(pictures), plain_decode(coded, name)))


def test_held_buffers_do_not_grow_with_the_stream():
    coded, coder, held = (
        drop_slice(encode("h264", "slices=4", b=2), "h264", 6, 1),
        fse_codec.Decoder("h264"),
        [],
    )
    gc.collect()
    gc.disable()  # They must go by reference counting alone.
    try:
        for repeat in range(10):
            for picture in coded:
                coder.decode(picture.data)
            if repeat in (0, 9):
                held.append(sum(type(item) is buffers._Clone for item in gc.get_objects()))
    finally:
        gc.enable()
    assert 0 < held[1] <= held[0]


def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    coded = encode("h264", "slices=4", count=60)
    for pts in (5, 12, 13, 25, 36):
        coded = drop_slice(coded, "h264", pts, 1)
    results = []
    for cores in (1, 4):
        monkeypatch.setattr(pipeline, "usable_cores", lambda cores=cores: cores)
        results.append(read(mux(coded, "h264")))
    assert statuses(results[0]) == statuses(results[1])
    assert all(map(same, *map(frames_of, results)))


def test_leaving_early_stops_the_workers():
    gc.collect()
    before = threading.active_count()
    with fse_codec.open(io.BytesIO(mux(encode("h264", count=60), "h264"))) as video:
        next(iter(video))
    assert threading.active_count() <= before
    assert list(video) == []


def test_ctrl_c_during_decoding_is_an_ordinary_interrupt():
    program = """
import signal, sys, threading, av, fse_codec
from fse_codec.ffmpeg.tap import Allocator
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
packets = list(av.open(sys.argv[1]).demux(video=0))
decoder, allocate = fse_codec.Decoder("h264"), Allocator.__call__
decoder.decode(packets[0])
def interrupted_on_entry(*arguments):
    Allocator.__call__ = allocate
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    return allocate(*arguments)
Allocator.__call__ = interrupted_on_entry
try:
    for packet in packets[1:]:
        decoder.decode(packet)
except KeyboardInterrupt:
    sys.exit(7)
"""
    command = [sys.executable, "-c", program, SAMPLES / "bunny_h264.ts"]
    process = subprocess.run(command, timeout=120)
    assert process.returncode == 7


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fse_codec.Decoder("h999"), "no decoder named"),
        (lambda: fse_codec.Decoder("aac"), "not a video codec"),
        (lambda: fse_codec.Decoder(5), "expected a codec's name"),
        (lambda: fse_codec.Decoder("h264", preset="paper"), "unknown preset"),
        (lambda: fse_codec.Decoder("h264").decode("text"), "av.Packet or bytes"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(fse_codec.FseError, match=cause):
        call()


def test_the_callers_stream_is_left_alone():
    with av.open(SAMPLES / "bunny_h264.ts") as container:
        stream = container.streams.video[0]
        coder = fse_codec.Decoder(stream)
        for packet in container.demux(stream):
            assert [p.frame.pts for p in coder.decode(packet)] == [f.pts for f in packet.decode()]


def test_a_closed_decoder_is_freed_without_the_cycle_collector():
    def contexts():
        return sum(type(item) is av.VideoCodecContext for item in gc.get_objects())

    coded = encode("h264")
    gc.collect()
    before = contexts()
    gc.disable()
    try:
        decode(coded, "h264")
        assert contexts() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(("codec", "params"), [("h264", "slices=4"), ("hevc", "slices=2:ctu=32")])
def test_the_result_does_not_depend_on_what_a_recycled_buffer_held(codec, params, monkeypatch):
    coded = drop_slice(encode(codec, params), codec, 3, 1)
    for pts in (5, 6, 14):
        coded = edit_slice(coded, codec, pts, 0, lambda unit: unit[:20] + b"\xfe" * 4 + unit[24:])
    results = []
    for level in (20, 230):

        def stale(frame, level=level):
            buffer = buffers.view(frame)
            for plane in buffer.planes:
                plane.fill(level)
            return buffer

        monkeypatch.setattr(tap, "view", stale)
        results.append(decode(coded, codec))
    assert statuses(results[0]) == statuses(results[1])
    assert all(map(same, *map(frames_of, results)))


@pytest.mark.parametrize("height", [120, 128])
def test_deep_grey_hevc_says_why_it_is_not_concealed(height, recwarn):
    coded = encode("hevc", pix_fmt="gray10le", count=4, size=(192, height))
    assert statuses(decode(coded, "hevc")) == "...."
    reasons = [str(each.message) for each in recwarn]
    assert sum("whole macroblocks" in reason for reason in reasons) == bool(height % 16)
