"""FFmpeg decodes the stand-ins to exactly what they are meant to say."""

import numpy as np
import pytest
from shared_data import DATA, needs_data
from streams import Coded, encode, plain_decode, psnr

from fse_codec.bitstream.bits import BitReader
from fse_codec.bitstream.hevc.collocated import redirect
from fse_codec.bitstream.hevc.slice_header import header_bytes, read_tail
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.decoding.codecs import find_codec
from fse_codec.ffmpeg.frames import plane_samples

STRICT = {"err_detect": "explode", "ec": "0"}


def place(chunks, codec):
    reader = find_codec(codec).reader(Transport())
    return [
        picture for data in chunks for picture in reader.read(ReceivedPacket(data))
    ] + reader.flush()


def decode_all(chunks, codec):
    return plain_decode(
        [Coded(data, index, index) for index, data in enumerate(chunks)], codec, **STRICT
    )


@pytest.mark.parametrize(
    ("params", "pix_fmt"),
    [
        ("", "yuv420p"),
        ("interlaced=1", "yuv420p"),
        ("", "yuv422p10le"),
        ("", "yuv444p"),
        ("cabac=0", "gray"),
    ],
)
def test_an_h264_stand_in_is_a_whole_grey_picture(params, pix_fmt):
    coded = encode("h264", params, pix_fmt=pix_fmt, count=6)
    pictures = place([picture.data for picture in coded if picture.pts != 3], "h264")
    assert [picture.lost for picture in pictures] == [False, False, False, True, False, False]
    frames = decode_all([picture.parts[0].data for picture in pictures], "h264")
    assert len(frames) == 6
    assert (plane_samples(frames[3], 0) == 1 << frames[3].format.components[0].bits - 1).all()


HEVC_VARIANTS = [
    ("", "yuv420p"),
    ("ctu=16:wpp=0:weightp=0", "yuv420p"),
    ("ctu=32:min-cu-size=32:cu-lossless=1", "yuv420p"),
    ("max-tu-size=8:tu-intra-depth=3:deblock=1,1", "yuv422p10le"),
    ("tu-intra-depth=2:no-sao=1", "yuv444p"),
    ("", "gray"),
]


@pytest.mark.parametrize(("params", "pix_fmt"), HEVC_VARIANTS)
@pytest.mark.parametrize("stripes", [(1, 7), (4, 1)])  # Smaller patches would yield to the median.
def test_an_hevc_stand_in_carries_its_motion(params, pix_fmt, stripes):
    pictures = place(
        [p.data for p in encode("hevc", params, pix_fmt=pix_fmt, size=(200, 120), count=4)], "hevc"
    )
    last, rng = pictures[-1], np.random.default_rng(0)
    shifts = np.broadcast_to(rng.integers(-9, 10, (2, *stripes)), (2, 4, 7))
    motion = np.float32(-shifts).repeat(4, 1).repeat(4, 2)  # The reference lies at time -1.
    stand_in = last.rewriter.rewrite([], np.ones(last.coding.scan.addresses.size, bool), motion)
    frames = decode_all([*(p.parts[0].data for p in pictures[:-1]), stand_in], "hevc")
    reference, result = np.pad(plane_samples(frames[2], 0), 32, "edge"), plane_samples(frames[3], 0)
    for row, column in np.ndindex(3, 6):  # Inside each block, away from the deblocking.
        y, x = 32 * row + 4, 32 * column + 4
        moved = reference[32 + y + shifts[0, row, column] :, 32 + x + shifts[1, row, column] :]
        assert np.array_equal(result[y : y + 24, x : x + 24], moved[:24, :24])


@pytest.mark.parametrize("params", ["", "wpp=0:slices=1:weightb=1", "slices=4:ctu=32"])
@pytest.mark.parametrize("b", [0, 3])
def test_other_readings_change_the_motion_and_nothing_else(params, b):
    pictures = place([p.data for p in encode("hevc", params, count=10, b=b)], "hevc")
    *before, last = [p.parts[0].data for p in pictures]
    rewriter, nothing = (
        pictures[-1].rewriter,
        np.zeros(pictures[-1].coding.scan.addresses.size, bool),
    )
    for piece, header in zip(rewriter.unit.slices, rewriter.unit.headers, strict=True):
        own = read_tail(BitReader(header_bytes(piece.data)), header).collocated
        assert redirect(piece.data, header, own) == piece.data
    truth = decode_all([*before, last], "hevc")
    readings = [rewriter.rewrite(slices, nothing, None) for slices in rewriter.readings()]
    assert len({last, *readings}) == 4
    for reading in readings:
        frames = decode_all([*before, reading], "hevc")
        assert psnr(frames, truth) > 25


def assert_intra_stand_in_is_grey(picture):
    stand_in = picture.rewriter.rewrite([], np.ones(picture.coding.scan.addresses.size, bool), None)
    (frame,) = decode_all([stand_in], "hevc")
    assert (plane_samples(frame, 0) == 1 << frame.format.components[0].bits - 1).all()


@pytest.mark.parametrize(("params", "pix_fmt"), HEVC_VARIANTS)
def test_an_hevc_intra_stand_in_is_grey(params, pix_fmt):
    coded = encode("hevc", params, pix_fmt=pix_fmt, size=(200, 120), count=4)
    assert_intra_stand_in_is_grey(place([coded[0].data], "hevc")[0])


@needs_data
@pytest.mark.parametrize(
    "name", ["hevc_tiles_tiny.h265", "hevc_dep_slices_tiny.h265", "hevc_multi_slice.h265"]
)
def test_stand_ins_for_tiles_and_dependent_slices(name):
    assert_intra_stand_in_is_grey(place([(DATA / "clean" / name).read_bytes()], "hevc")[0])
