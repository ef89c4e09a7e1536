"""Undamaged video is bit-exact, and raises no alarm."""

import subprocess
import sys
import warnings
from dataclasses import replace

import av
import pytest
from shared_data import DATA, SAMPLES
from streams import (
    decode,
    encode,
    frames_of,
    joined,
    mux,
    plain_decode,
    plain_read,
    read,
    same,
    statuses,
)

import fse_codec

OUTSIDE = [
    *sorted(DATA.glob("clean/*")),
    *DATA.glob("clips/dog_1080p.mp4"),
    *DATA.glob("damaged/ts_h264_bad_pes*"),
]


def facts(frame):
    return frame.pts, frame.dts, frame.time_base, frame.pict_type, frame.key_frame, frame.rotation


def assert_identical(pictures, expected):
    assert statuses(pictures) == "." * len(expected)
    assert [facts(p.frame) for p in pictures] == [facts(frame) for frame in expected]
    assert all(map(same, frames_of(pictures), expected))
    assert not any(picture.mask.any() for picture in pictures)


@pytest.mark.parametrize(
    "path",
    [
        SAMPLES / "bunny_h264.ts",
        SAMPLES / "cockatoo_hevc.ts",
        SAMPLES / "bunny_mpeg2_tone.ts",
        *OUTSIDE,
    ],
    ids=lambda p: p.name,
)
def test_files_decode_as_in_plain_pyav(path):
    with warnings.catch_warnings(action="ignore", category=fse_codec.ConcealmentUnavailableWarning):
        video = fse_codec.open(path)
    with video:
        assert_identical(list(video), plain_read(path))


@pytest.mark.parametrize(
    ("codec", "params", "options"),
    [
        ("h264", "slices=3", {"b": 3}),
        ("h264", "open-gop=1:ref=5", {"b": 3}),
        ("h264", "intra-refresh=1", {}),
        ("h264", "cabac=0:slice-max-size=300", {"size": (182, 102)}),
        ("h264", "interlaced=1", {"b": 2}),
        ("h264", "", {"pix_fmt": "yuv444p10le", "b": 2}),
        ("h264", "", {"pix_fmt": "gray"}),
        ("hevc", "", {"b": 4}),
        ("hevc", "open-gop=0:wpp=0", {"b": 2, "size": (200, 104)}),
        ("hevc", "open-gop=0:radl=2:min-keyint=12", {"b": 3}),
        ("hevc", "temporal-layers=3", {"b": 3}),
        ("hevc", "", {"pix_fmt": "yuv422p10le"}),
        ("mpeg2video", "", {"b": 2, "size": (180, 100)}),
        ("mpeg2video", "", {"b": 2, "options": (("flags", "+ildct+ilme"),)}),
        ("mpeg1video", "", {"b": 2}),
        ("mpeg4", "", {"b": 2}),
        ("mjpeg", "", {"pix_fmt": "yuvj444p", "size": (100, 70)}),
        ("vp8", "", {"size": (101, 71)}),
    ],
)
def test_encoded_streams_decode_as_in_plain_pyav(codec, params, options):
    coded = encode(codec, params, count=30, **options)
    pictures, expected = decode(coded, codec), plain_decode(coded, codec)
    assert statuses(pictures) == "." * 30
    assert [p.frame.pts for p in pictures] == [frame.pts for frame in expected]
    assert all(map(same, frames_of(pictures), expected))
    if codec in ("h264", "hevc", "mpeg2video"):
        data = mux(coded, codec)
        assert_identical(read(data), plain_read(data))


@pytest.mark.parametrize("format", ["mpegts", "matroska"])
@pytest.mark.parametrize("b", [0, 2])
def test_variable_rate_gains_no_frames(format, b):
    times = [index + 2 * (index // 5) for index in range(-2, 40)]
    coded = [
        replace(p, pts=times[p.pts + 2], dts=times[p.dts + 2])
        for p in encode("h264", count=36, b=b)
    ]
    assert statuses(read(mux(coded, "h264", format))) == "." * 36


def test_a_size_change_is_no_damage():
    data = b"".join(
        p.data
        for size in ((192, 128), (96, 64), (192, 128))
        for p in encode("h264", size=size, b=2)
    )
    assert_identical(read(data), plain_read(data))


@pytest.mark.parametrize("codec", ["mpeg1video", "mpeg2video", "mpeg4"])
@pytest.mark.parametrize("b", [0, 2])
@pytest.mark.parametrize("size", [(256, 160), (192, 128)], ids=["another size", "the same size"])
def test_the_last_picture_before_a_new_sequence_comes_out(codec, b, size):
    parts = encode(codec, b=b), encode(codec, b=b, size=size)
    expected = [frame for part in parts for frame in plain_decode(part, codec)]
    pictures = read(mux(joined(*parts), codec))
    assert statuses(pictures) == "." * 48
    assert all(map(same, frames_of(pictures), expected))


def test_a_decoder_starts_afresh_after_a_flush():
    with av.open(SAMPLES / "bunny_h264.ts") as container:
        decoder, packets = fse_codec.Decoder(container.streams.video[0]), list(container.demux())
        for _ in range(2):
            assert statuses([p for packet in packets for p in decoder.decode(packet)]) == "." * 48


def test_clean_video_does_not_load_numba():
    program = (
        "import sys, fse_codec; list(fse_codec.open(sys.argv[1])); sys.exit('numba' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program, SAMPLES / "bunny_h264.ts"]).returncode == 0
    )
