"""The closed loop's encoder and decoder, on whole pictures."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.intra_study.bd_rate import bd_rate
from fse_codec.intra import decode_stream
from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.coder.encoder import encode
from fse_codec.intra.coder.site import Use
from fse_codec.intra.coder.stream import ExtraKind, Header, pack, unpack
from fse_codec.intra.standards import standards_at

FIXED = [(name, size) for size in BLOCK_SIZES for name in standards_at(size)]
FRAMING_BYTES = 31 + 4  # the header, its checksums, and the range coder's last word


def scene(shape=(70, 101), bit_depth=8):
    """Clouds and a weave, and in a large picture a flat top left corner."""
    y, x = np.indices(shape)
    clouds = gaussian_filter(np.random.default_rng(0).normal(size=shape), 2)
    pixels = 128 + 150 * clouds + 40 * np.sin(0.5 * x) * np.cos(0.4 * y)
    pixels[: shape[0] // 64 * 32, :48] = 90
    pixels = pixels.clip(0, 255) * (1 << (bit_depth - 8))
    return pixels.astype(np.uint8 if bit_depth == 8 else np.uint16)


def code(plane, qp=30, extra=ExtraKind.FOFSE, bit_depth=8, anchor="hevc", sizes=(4, 32)):
    return encode(plane, Header(*plane.shape[::-1], bit_depth, qp, anchor, *sizes, extra))


def error(plane, coded):
    return np.mean((plane.astype(float) - coded.reconstruction) ** 2)


def assert_round_trip(plane, coded):
    decoded = decode_stream(coded.stream)
    assert decoded.dtype == plane.dtype
    assert np.array_equal(decoded, coded.reconstruction)


@pytest.mark.parametrize("extra", [ExtraKind.NONE, ExtraKind.FOFSE, ExtraKind.FOFSE_PLACEBO])
@pytest.mark.parametrize("bit_depth", [8, 10, 16])
@pytest.mark.parametrize("shape", [(1, 1), (3, 67), (33, 2), (37, 45)])
def test_round_trip(shape, bit_depth, extra):
    plane = scene(shape, bit_depth)
    coded = code(plane, 22, extra, bit_depth)
    assert_round_trip(plane, coded)
    step = 8 << (bit_depth - 8)
    assert error(plane, coded) < step**2 / 2


@pytest.mark.parametrize(("anchor", "size"), FIXED)
def test_round_trip_with_one_block_size(anchor, size):
    plane = scene()
    coded = code(plane, anchor=anchor, sizes=(size, size))
    assert_round_trip(plane, coded)
    assert set(coded.leaves["size"]) == {size}
    assert (coded.leaves["use"] != Use.NONE).any()


@pytest.mark.parametrize("bit_depth", [8, 16])
@pytest.mark.parametrize("qp", [0, 51])
@pytest.mark.parametrize("size", [4, 32])
def test_the_extremes_of_contrast_and_qp(size, qp, bit_depth):
    bits = np.random.default_rng(0).integers(0, 2, (64, 64))
    bits[:32, :32], bits[:32, 32:] = 0, 1
    plane = (bits * ((1 << bit_depth) - 1)).astype(f"u{bit_depth // 8}")
    coded = code(plane, qp, ExtraKind.NONE, bit_depth, sizes=(size, size))
    assert_round_trip(plane, coded)
    assert error(plane, coded) < (2 ** ((qp - 4) / 6 + bit_depth - 8)) ** 2


def test_the_quadtree_tiles_the_picture_and_beats_every_fixed_size():
    plane = scene()

    def curve(sizes):
        runs = [code(plane, qp, ExtraKind.NONE, sizes=sizes) for qp in (24, 36)]
        return [(len(run.stream), -np.log10(error(plane, run))) for run in runs]

    quadtree = curve((4, 32))
    assert all(bd_rate(curve((size, size)), quadtree) < 0 for size in BLOCK_SIZES)
    leaves, covered = code(plane, 22).leaves, np.zeros(plane.shape, int)
    for y, x, size in leaves[["y", "x", "size"]].tolist():
        covered[y : y + size, x : x + size] += 1
    assert (covered == 1).all()
    assert set(leaves["size"]) == set(BLOCK_SIZES)


def test_the_blocks_bits_add_up_to_the_stream():
    coded = code(scene(), 22)
    bits = coded.leaves["mode_bits"].sum() + coded.leaves["level_bits"].sum()
    assert bits / 8 == pytest.approx(len(coded.stream) - FRAMING_BYTES, rel=0.002, abs=2)


def test_a_qp_means_the_same_at_ten_bits():
    eight, ten = scene(), scene().astype(np.uint16) * 4
    low, high = code(eight, 27, ExtraKind.NONE), code(ten, 27, ExtraKind.NONE, 10)
    assert error(ten, high) / 16 == pytest.approx(error(eight, low), rel=0.05)
    assert len(high.stream) == pytest.approx(len(low.stream), rel=0.05)


def test_fofse_saves_bits_on_a_weave_and_the_placebo_does_not():
    y, x = np.indices((96, 128))
    plane = (128 + 90 * np.sin(0.5 * x) * np.cos(0.4 * y)).astype(np.uint8)
    kinds = ExtraKind.NONE, ExtraKind.FOFSE, ExtraKind.FOFSE_PLACEBO
    anchor, fofse, placebo = (code(plane, 27, kind) for kind in kinds)
    assert len(fofse.stream) < 0.6 * len(anchor.stream)
    assert error(plane, fofse) < 1.2 * error(plane, anchor)
    assert len(placebo.stream) > 0.9 * len(anchor.stream)


@pytest.fixture(scope="module")
def small():
    return code(scene((37, 45)), 30, ExtraKind.NONE)


def test_a_stream_cut_anywhere_says_so(small):
    for length in range(1, len(small.stream)):
        with pytest.raises(InvalidInputError, match="cut short"):
            decode_stream(small.stream[:length])


def test_no_changed_byte_goes_unnoticed(small):
    for index in range(len(small.stream)):
        stream = bytearray(small.stream)
        stream[index] ^= 0x10
        with pytest.raises(InvalidInputError):
            decode_stream(stream)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stream: b"", "is empty"),
        (lambda stream: "frame0.fsei", "a file's bytes, not a str"),
        (lambda stream: b"\x89PNG\r\n" + stream, "not a stream that"),
        (lambda stream: stream[:4] + b"\2" + stream[5:], "has version 2; only 1"),
        (lambda stream: stream + b"\0", "runs past its end"),
        (lambda stream: stream[:40] + b"zeros" + stream[45:], "checksum"),
    ],
)
def test_foreign_streams(small, change, message):
    with pytest.raises(InvalidInputError, match=message):
        decode_stream(change(small.stream))


@pytest.mark.parametrize("offset", [5, 13, 14, 15, 16, 17, 18])
def test_a_header_that_makes_no_sense_is_refused_despite_its_checksum(small, offset):
    body = bytearray(small.stream[:-4])
    body[offset] = 99
    with pytest.raises(InvalidInputError, match=r"must|QP|no blocks|names a predictor"):
        decode_stream(body + zlib.crc32(body).to_bytes(4, "big"))


@pytest.mark.parametrize("seed", range(8))
def test_a_payload_of_noise_is_refused_despite_its_checksum(small, seed):
    header = replace(unpack(small.stream)[0], extra=ExtraKind(seed % 3))
    payload = [b"", b"\xff" * 9000, np.random.default_rng(seed).bytes(900)][min(seed, 2)]
    with pytest.raises(InvalidInputError, match="does not decode to the picture"):
        decode_stream(pack(header, payload, small.reconstruction))
