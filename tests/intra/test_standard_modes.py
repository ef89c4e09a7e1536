"""The baselines against blocks worked out by hand from the standards' formulas."""

import numpy as np
import pytest

from fse_codec.intra import h264, hevc
from fse_codec.intra.references import Canvas, References, gather_references
from fse_codec.intra.standards import standards_at

TOP, LEFT, CORNER = [10, 20, 40, 80, 90, 100, 130, 200], [30, 50, 60, 110], 16


def predict(standard, top, left, corner, bit_depth=8):
    """All modes of one block. The samples below left repeat the last one, as in raster order."""
    line = np.array([left[-1]] * len(left) + list(left)[::-1] + [corner, *top], np.int32)
    return standard.predict_modes(References(line, True, True, bit_depth))


def references_at(plane, y, x, size, bit_depth=8):
    return gather_references(Canvas.holding(plane, size, bit_depth), y, x, size)


H264_4X4 = {
    h264.VERTICAL: [[10, 20, 40, 80]] * 4,
    h264.HORIZONTAL: [[30] * 4, [50] * 4, [60] * 4, [110] * 4],
    h264.DC: [[50] * 4] * 4,
    h264.DOWN_LEFT: [[23, 45, 73, 90], [45, 73, 90, 105], [73, 90, 105, 140], [90, 105, 140, 183]],
    h264.DOWN_RIGHT: [[18, 14, 23, 45], [32, 18, 14, 23], [48, 32, 18, 14], [70, 48, 32, 18]],
    h264.VERTICAL_RIGHT: [[13, 15, 30, 60], [18, 14, 23, 45], [32, 13, 15, 30], [48, 18, 14, 23]],
    h264.HORIZONTAL_DOWN: [[23, 18, 14, 23], [40, 32, 23, 18], [55, 48, 40, 32], [85, 70, 55, 48]],
    h264.VERTICAL_LEFT: [[15, 30, 60, 85], [23, 45, 73, 90], [30, 60, 85, 95], [45, 73, 90, 105]],
    h264.HORIZONTAL_UP: [[40, 48, 55, 70], [55, 70, 85, 98], [85, 98, 110, 110], [110] * 4],
}
HEVC_4X4 = {
    hevc.PLANAR: [[40, 51, 66, 89], [60, 68, 78, 93], [76, 81, 88, 96], [108, 105, 103, 100]],
    hevc.DC: [[35, 43, 48, 58], [50] * 4, [53, 50, 50, 50], [65, 50, 50, 50]],
    2: [[50, 60, 110, 110], [60, 110, 110, 110], [110] * 4, [110] * 4],
    hevc.HORIZONTAL: [[27, 32, 42, 62], [50] * 4, [60] * 4, [110] * 4],
    hevc.DIAGONAL: [[16, 10, 20, 40], [30, 16, 10, 20], [50, 30, 16, 10], [60, 50, 30, 16]],
    # Angle -13: the second left sample is projected to just before the corner.
    22: [[12, 16, 32, 64], [15, 12, 24, 48], [23, 11, 18, 36], [37, 14, 14, 28]],
    hevc.VERTICAL: [[17, 20, 40, 80], [27, 20, 40, 80], [32, 20, 40, 80], [57, 20, 40, 80]],
    30: [[14, 28, 56, 84], [18, 36, 73, 88], [24, 49, 82, 92], [33, 65, 86, 96]],
    34: [[20, 40, 80, 90], [40, 80, 90, 100], [80, 90, 100, 130], [90, 100, 130, 200]],
}


@pytest.mark.parametrize("mode", H264_4X4)
def test_h264_4x4(mode):
    assert predict(h264, TOP, LEFT, CORNER)[mode].tolist() == H264_4X4[mode]


@pytest.mark.parametrize("mode", HEVC_4X4)
def test_hevc_4x4(mode):
    assert predict(hevc, TOP, LEFT, CORNER)[mode].tolist() == HEVC_4X4[mode]


def test_h264_8x8_filters_its_references():
    modes = predict(h264, [0, 0, 0, 80] + [0] * 11 + [160], [0] * 7 + [40], 8)
    assert modes[h264.VERTICAL].tolist() == [[2, 0, 20, 40, 20, 0, 0, 0]] * 8
    assert modes[h264.HORIZONTAL, :, 0].tolist() == [2, 0, 0, 0, 0, 0, 10, 30]
    assert (modes[h264.DC] == (82 + 42 + 8) >> 4).all()
    assert modes[h264.DOWN_LEFT, 7, 7] == (40 + 3 * 120 + 2) >> 2
    assert modes[h264.HORIZONTAL_UP, 6].tolist() == [20, 25, 30, 30, 30, 30, 30, 30]


def test_h264_16x16_plane_continues_a_ramp():
    y, x = np.indices((32, 48))
    ramp = 20 + 2 * x + 3 * y
    modes = h264.predict_modes(references_at(ramp, 16, 16, 16))
    assert np.array_equal(modes[h264.PLANE], ramp[16:, 16:32])
    assert (modes[h264.DC] == 116).all()  # The top averages 112 and the left 120.5.


@pytest.mark.parametrize(
    ("y", "x", "allowed", "dc"),
    [(0, 0, [2], 512), (0, 4, [1, 2, 8], 15), (4, 0, [0, 2, 3, 7], 26), (4, 4, range(9), 38)],
)
def test_h264_at_the_border(y, x, allowed, dc):
    references = references_at(np.arange(64).reshape(8, 8), y, x, 4, bit_depth=10)
    modes, usable = standards_at(4)["h264"].predict([references])
    assert np.flatnonzero(usable[0]).tolist() == list(allowed)
    assert (modes[0, h264.DC] == dc).all()


@pytest.mark.parametrize(
    ("y", "x", "line"),
    [
        (0, 0, [128] * 17),
        (0, 4, [27] * 5 + [19, 11] + [3] * 10),
        (4, 0, [24] * 9 + list(range(24, 32))),
        (4, 4, [59] * 5 + [51, 43, 35, 27, 28, 29, 30] + [31] * 5),
    ],
)
def test_missing_references_are_substituted(y, x, line):
    assert references_at(np.arange(64).reshape(8, 8), y, x, 4).line.tolist() == line


@pytest.mark.parametrize(
    ("y", "x", "below_left", "above_right"),
    [(4, 4, False, False), (0, 8, True, False), (4, 8, False, True), (8, 8, True, True)],
)
def test_a_quadtree_has_the_references_that_z_order_gives(y, x, below_left, above_right):
    plane = np.arange(256).reshape(16, 16)
    line = gather_references(Canvas.holding(plane, 16, 8), y, x, 4).line
    assert (line[0] == plane[y + 7, x - 1]) == below_left
    assert (line[-1] == plane[y - 1, x + 7]) == above_right


@pytest.mark.parametrize(
    ("size", "mode", "filtered"),
    [
        (4, 34, False),
        (8, 33, False),
        (8, 34, True),
        (16, 27, False),
        (16, 28, True),
        (32, 26, False),
        (32, 27, True),
    ],
)
def test_hevc_filters_by_size_and_direction(size, mode, filtered):
    stripes = predict(hevc, [0, 200] * size, [100] * size, 100)[mode]
    assert (stripes[:2, 2:] == 100).all() == filtered


@pytest.mark.parametrize(("bit_depth", "bend", "strong"), [(8, 3, 1), (8, 4, 0), (10, 15, 1)])
def test_hevc_smooths_nearly_straight_32x32_references(bit_depth, bend, strong):
    top = [100] * 64
    top[10], top[31] = 140, 100 + bend
    block = predict(hevc, top, [100] * 32, 100, bit_depth)[34]
    assert block[0, 8:11].tolist() == ([100, 100, 100] if strong else [110, 120, 110])


def test_hevc_clips_its_edge_filter():
    assert predict(hevc, [250] * 8, [255] * 4, 0)[hevc.VERTICAL, 0].tolist() == [255, 250, 250, 250]


@pytest.mark.parametrize(
    ("left", "above", "modes"),
    [(None, None, (0, 1, 26)), (2, 2, (2, 33, 3)), (10, 0, (10, 0, 1)), (0, 1, (0, 1, 26))],
)
def test_hevc_probable_modes(left, above, modes):
    assert hevc.probable_modes(left, above) == modes
