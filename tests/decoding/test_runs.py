"""Runs that are decoded side by side, or on frame threads, give what one plain loop gives."""

import io
import threading
import zlib
from dataclasses import replace

import numpy as np
import pytest
from streams import (
    assert_honest,
    decode,
    drop_pictures,
    drop_slice,
    edit_slice,
    encode,
    mux,
    plain_read,
    read,
    statuses,
)

import fse_codec
from fse_codec import pipeline
from fse_codec.bitstream.nal import Framing, split_annex_b
from fse_codec.decoding.runs import boundaries, journal, parallel, run, worker
from fse_codec.ffmpeg.frames import plane_samples

STREAMS = {
    "h264": ("h264", "slices=3", {"b": 3}),
    "h264, one key frame": ("h264", "slices=3", {"b": 2, "gop": 250}),
    "h264 without B-pictures": ("h264", "cabac=0", {}),
    "hevc, open groups": ("hevc", "slices=2:ctu=32", {"b": 3}),
    "hevc, closed groups": ("hevc", "open-gop=0", {"b": 2}),
}


def stream(name):
    codec, params, options = STREAMS[name]
    return codec, encode(codec, params, count=48, **options)


def summary(pictures):
    return [
        (p.frame.pts, p.frame.dts, p.status, zlib.crc32(plane_samples(p.frame, 0).tobytes()))
        for p in pictures
    ]


@pytest.fixture
def on_cores(monkeypatch):
    def read_on(cores, data, **options):
        monkeypatch.setattr(pipeline, "usable_cores", lambda: cores)
        return read(data, **options)

    return read_on


@pytest.fixture
def in_loop(monkeypatch):
    """The tasks that reached the decoder in the loop."""
    tasks, original = [], run.LoopRun.decode
    monkeypatch.setattr(
        run.LoopRun, "decode", lambda self, task: tasks.append(task) or original(self, task)
    )
    return tasks


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("cores", [2, 6])
def test_clean_video_never_needs_the_loop(name, cores, on_cores, in_loop):
    codec, coded = stream(name)
    data = mux(coded, codec)
    pictures = on_cores(cores, data)
    assert statuses(pictures) == "." * 48
    assert_honest(pictures, plain_read(data))
    assert len(in_loop) <= 13 * (cores == 6)  # A run that is shorter than the threads' delay.
    assert summary(pictures) == summary(on_cores(1, data))


@pytest.mark.parametrize("name", STREAMS)
def test_frame_threads_notice_every_flipped_bit_that_the_loop_does(name, on_cores):
    (codec, coded), random, noticed = stream(name), np.random.default_rng(1), 0

    def flip(unit):
        altered = bytearray(unit)
        altered[random.integers(len(unit) // 3, len(unit))] ^= 1 << random.integers(8)
        return bytes(altered)

    for _ in range(12):
        data = mux(edit_slice(coded, codec, random.integers(48), 0, flip), codec)
        pictures = on_cores(1, data, conceal=False)
        noticed += statuses(pictures) != "." * 48
        assert statuses(on_cores(2, data, conceal=False)) == statuses(pictures)
    assert noticed


def test_threads_that_have_met_a_cavlc_error_spoil_no_later_run(on_cores, monkeypatch):
    monkeypatch.setattr(parallel, "_CALM", 0)
    damaged = coded = encode("h264", "cabac=0", count=48, gop=1)
    for pts in (3, 4, 5, 11, 12, 13):
        damaged = edit_slice(damaged, "h264", pts, 0, lambda unit: unit[: len(unit) // 2])
    pictures = on_cores(2, mux(damaged, "h264"), conceal=False)
    assert statuses(pictures[16:]) == "." * 32
    assert_honest(pictures, plain_read(mux(coded, "h264")))


@pytest.mark.parametrize("has_started", [False, True])
def test_ctrl_c_at_the_start_of_a_worker_leaves_no_thread(has_started, monkeypatch):
    workers = []

    def interrupted(self):
        workers.append(self)
        if has_started:
            threading.Thread.start(self)
        raise KeyboardInterrupt

    monkeypatch.setattr(worker.Worker, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        read(mux(stream("h264")[1], "h264"))
    assert [each.is_alive() for each in workers] == [False]


@pytest.mark.parametrize("lost", [12, 13, 46])
@pytest.mark.parametrize("name", ["h264", "hevc, open groups"])
def test_a_second_pass_conceals_from_the_run_before(name, lost, on_cores, monkeypatch):
    monkeypatch.setattr(boundaries, "_LONGEST_CLEAN_OPEN_RUN", 8)
    codec, coded = stream(name)
    data = mux(drop_slice(coded, codec, lost, 1), codec)
    pictures = on_cores(2, data)
    assert pictures[lost].status == "concealed"
    assert_honest(pictures, plain_read(mux(coded, codec)))
    assert summary(pictures) == summary(on_cores(1, data))


@pytest.mark.parametrize("disk_is_full", [False, True])
def test_a_long_run_is_replayed_from_the_disk(disk_is_full, on_cores, monkeypatch):
    opened, original = [], journal.TemporaryFile

    def temporary_file(**options):
        opened.append(open("/dev/full", "r+b", 0) if disk_is_full else original(**options))  # noqa: SIM115, PTH123
        return opened[-1]

    monkeypatch.setattr(journal, "TemporaryFile", temporary_file)
    monkeypatch.setattr(journal, "_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(journal, "_KEPT_WHOLE", 20)
    codec, coded = stream("h264, one key frame")
    data = mux(drop_slice(coded, codec, 42, 1), codec)
    assert summary(on_cores(2, data)) == summary(on_cores(1, data))
    assert [file.closed for file in opened] == [True]


@pytest.mark.parametrize("missing", [3, 40])
def test_frame_threads_notice_that_the_last_hevc_picture_is_cut(missing, on_cores):
    coded = encode("hevc", count=25, gop=24)
    last = replace(coded[-1], data=coded[-1].data[:-missing])
    assert statuses(on_cores(2, mux([*coded[:-1], last], "hevc"))) == "." * 24 + "C"


def test_damaged_open_groups_get_a_decoder_each(in_loop):
    codec, coded = stream("hevc, open groups")
    damaged = drop_pictures(coded, 4, 16, 28)
    pictures = read(mux(damaged, codec))
    assert in_loop.count(None) >= 3
    assert statuses(pictures) == statuses(decode(damaged, codec))
    assert_honest(pictures, plain_read(mux(coded, codec)))


def test_hdr_metadata_outlives_the_start_of_a_run(monkeypatch):
    monkeypatch.setattr(boundaries, "_LONGEST_CLEAN_OPEN_RUN", 8)
    first, *others = encode("hevc", "max-cll=1000,400", count=36, b=2)

    def without_messages(picture):
        units = [unit for unit in split_annex_b(picture.data) if unit[0] >> 1 != 39]
        return replace(picture, data=Framing().join(units))

    with fse_codec.open(io.BytesIO(mux([first, *map(without_messages, others)], "hevc"))) as video:
        assert all(p.frame.side_data.get("CONTENT_LIGHT_LEVEL") for p in video)
