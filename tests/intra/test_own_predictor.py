"""A researcher's function in FOFSE's place."""

import json
import sys
from functools import partial
from itertools import count

import numpy as np
import pytest
from PIL import Image

from fse_codec import study_predictor
from fse_codec.errors import InvalidInputError
from fse_codec.intra import decode_stream, predict_block
from fse_codec.intra.coder.encoder import encode
from fse_codec.intra.coder.stream import ExtraKind, Header
from fse_codec.intra.function import CausalCaller
from fse_codec.intra.references import Canvas

PERIOD = 32


@pytest.fixture
def tiles(tmp_path):
    tile = np.random.default_rng(0).integers(0, 256, (PERIOD, PERIOD), np.uint8)
    Image.fromarray(np.tile(tile, (2, 3))[:61, :90]).save(tmp_path / "tiles.png")
    return tmp_path / "tiles.png"


def block_at(image, y, x, size):
    block = image[y : y + size, x : x + size]
    return np.pad(block, [(0, size - side) for side in block.shape], mode="edge")


def repeat(image, y, x, size, *, bit_depth):
    return block_at(image, y, x - PERIOD if x >= PERIOD else x, size)


def peek(image, y, x, size, *, bit_depth):
    return block_at(image, y, x, size)


def test_a_predictor_that_knows_the_picture_wins(tiles):
    report = study_predictor(tiles, repeat, qps=(27, 37))
    loop = report["clip"]["closed_loop"]
    assert (report["predictor"], report["partition"]) == ("repeat", "quadtree")
    assert loop["bd_rate_percent"] < -50
    assert abs(loop["placebo_bd_rate_percent"]) < 3


def test_a_predictor_cannot_peek_at_the_block(tiles):
    clip = study_predictor(tiles, peek, qps=(27, 37))["clip"]
    pixels = np.array(Image.open(tiles), int)
    assert clip["open_loop"]["fofse"]["sse"] == ((pixels - 128) ** 2).sum()
    assert clip["closed_loop"]["bd_rate_percent"] > -3


def test_a_predictor_that_knows_more_than_its_image_is_pointed_out(tiles, caplog):
    original, memory = np.array(Image.open(tiles)), {}

    def cached(image, y, x, size, *, bit_depth):
        return memory.setdefault((y, x, size), repeat(image, y, x, size, bit_depth=8).copy())

    def cheat(image, y, x, size, *, bit_depth):
        return block_at(original, y, x, size)

    for function in (cached, cheat, repeat, peek, predict_block):
        caplog.clear()
        study_predictor(tiles, function, qps=())
        assert ("what no decoder does" in caplog.text) == (function in (cached, cheat))


def test_any_callable_is_measured_under_its_name(tiles):
    class Layers(list):  # It is empty, and therefore false.
        __call__ = staticmethod(repeat)

    reports = [study_predictor(tiles, f, qps=()) for f in (repeat, partial(repeat), Layers())]
    assert [report["predictor"] for report in reports] == ["repeat", "repeat", "Layers"]
    assert reports[0]["clip"] == reports[1]["clip"] == reports[2]["clip"]


def test_qps_from_numpy_give_a_report_that_json_can_hold(tiles):
    report = study_predictor(tiles, block=32, qps=np.arange(37, 30, -5))
    curve = json.loads(json.dumps(report))["clip"]["closed_loop"]["placebo_curve"]
    assert [point["qp"] for point in curve] == [32, 37]


def test_predict_block_gives_the_built_in_open_loop(tiles):
    own, built_in = (study_predictor(tiles, f, block=16, qps=()) for f in (predict_block, None))
    assert own["clip"] == built_in["clip"]


def test_what_a_function_sees_in_a_quadtree():
    plane, seen = np.arange(40 * 40, dtype=np.uint16).reshape(40, 40) % 500, []

    def watch(image, y, x, size, *, bit_depth):
        seen.append(image.copy())
        return np.full((size, size), 2000.4)

    prediction = CausalCaller(watch)(Canvas.holding(plane, 32, 10), 8, 8, 8)
    expected = np.full_like(plane, 512)
    expected[:8, :16], expected[8:16, :8] = plane[:8, :16], plane[8:16, :8]
    expected[:8, 16:] = plane[:8, 15:16]
    assert np.array_equal(seen[0], expected)
    assert (prediction == 1023).all()


def test_a_function_sees_the_same_in_the_encoder_and_the_decoder():
    def everything(image, y, x, size, *, bit_depth):
        return np.full((size, size), int(image.sum()) % 256)

    plane = np.random.default_rng(0).integers(0, 256, (70, 45), np.uint8)
    coded = encode(plane, Header(45, 70, 8, 30, "hevc", 4, 32, ExtraKind.FUNCTION), everything)
    assert coded.leaves["use"].any()
    assert np.array_equal(decode_stream(coded.stream, everything), coded.reconstruction)
    with pytest.raises(InvalidInputError, match="pass the same one"):
        decode_stream(coded.stream)
    with pytest.raises(InvalidInputError, match="must be the encoder's"):
        decode_stream(coded.stream, peek)


def test_a_predictor_that_a_decoder_cannot_repeat_gets_no_result(tiles):
    calls = count()

    def drifting(image, y, x, size, *, bit_depth):
        return repeat(image, y, x, size, bit_depth=bit_depth) + next(calls) / 200

    with pytest.raises(InvalidInputError, match="the same result each time"):
        study_predictor(tiles, drifting, qps=[30])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda image, y, x, size: 0, "raised TypeError.*bit_depth"),
        (lambda image, *_, **__: image.fill(0), "read-only"),
        (lambda *_, **__: None, "returned None"),
        (lambda *_, **__: "grey", "not an array of numbers"),
        (lambda *_, **__: np.zeros((3, 3)), r"the shape \(3, 3\), not an array of shape \(8, 8\)"),
        (lambda *_, **__: np.full((8, 8), np.nan), "not finite"),
        (lambda *_, **__: np.fft.ifft2(np.ones((8, 8))), "complex numbers"),
        (lambda *_, **__: sys.exit(0), "raised SystemExit"),
        (lambda image, *_, **__: np.pad(image, -1), r"ValueError.*test_own_predictor.py, line \d"),
        ("fofse", "must be a function"),
    ],
)
def test_a_faulty_predictor_is_named(tiles, function, message):
    with pytest.raises(InvalidInputError, match=message):
        study_predictor(tiles, function)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": 5}, "block must be"),
        ({"anchor": "vvc"}, "anchor must be"),
        ({"qps": [60]}, "from 0 to 51"),
        ({"frames": slice(0, 0)}, "frames must be"),
        ({"qps": 27}, "qps must be"),
        ({"qps": [22, "27"]}, "qps must be"),
        ({"frames": slice("0", 2)}, "frames must be"),
        ({"frames": 3}, "frames must be"),
        ({"source": np.zeros((8, 8), np.uint8)}, "a file's name"),
    ],
)
def test_bad_arguments(tiles, options, message):
    with pytest.raises(InvalidInputError, match=message):
        study_predictor(**{"source": tiles} | options)
