"""Concealment on planes alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from streams import scene

from fse_codec.concealment.conceal import conceal
from fse_codec.concealment.grids import spread, stack
from fse_codec.concealment.images import PAD, cut, halve
from fse_codec.concealment.motion import View, active_levels, estimate, pyramid
from fse_codec.concealment.scene import Box, Planes
from fse_codec.concealment.settings import PRESETS

SIZE = 128, 192


def moved(time, velocity):
    wide = scene("pan", 0, (SIZE[1] + 128, SIZE[0] + 128))[..., 1].astype(np.float32)
    return (
        ndimage.shift(wide, np.multiply(velocity, time))[64:-64, 64:-64]
        .clip(0, 255)
        .round()
        .astype(np.uint8)
    )


def picture(time, velocity=(1.5, -3.25), depth=8):
    luma = moved(time, velocity).astype(np.uint8 if depth == 8 else np.uint16) << depth - 8
    return Planes((luma, luma[::2, ::2].copy()), depth, time)


def band(rows):
    lost = np.zeros((SIZE[0] // 8, SIZE[1] // 8), bool)
    lost[rows] = True
    return lost


def error(result, truth):
    return np.mean(
        (result.samples[0][16:-16, 16:-16] / 1.0 - truth.samples[0][16:-16, 16:-16]) ** 2
    ) / 4 ** (truth.depth - 8)


@pytest.mark.parametrize("shrink", [1, 2, 4, 8])
def test_cut_is_an_edge_padded_block_mean(shrink):
    plane = np.random.default_rng(0).integers(1024, size=(40, 64), dtype=np.uint16)[::2, :50]
    expected = (
        np.pad(plane, ((8, 4), (16, 14)), "edge")
        .reshape(32 // shrink, shrink, -1, shrink)
        .mean(axis=(1, 3))
        / 4
    )
    assert np.allclose(cut(plane, 10, Box(-8, -16, 32, 80), shrink), expected, atol=1e-3)


def test_halve_is_a_block_mean():
    image = np.random.default_rng(0).random((32 + 2 * PAD, 48 + 2 * PAD), np.float32)
    expected = image[PAD:-PAD, PAD:-PAD].reshape(16, 2, 24, 2).mean(axis=(1, 3))
    assert np.allclose(halve(image)[PAD:-PAD, PAD:-PAD], expected)


def test_spread_interpolates_between_known_rows():
    values, known = np.zeros((9, 12)), np.zeros((9, 12), bool)
    values[8], known[[0, 8]] = 8, True
    assert np.allclose(spread(stack(values), known)[..., 0], np.arange(9)[:, None], atol=1)


@pytest.mark.parametrize("velocity", [(0, 0), (0.5, -0.25), (-6.5, 13)])
def test_motion_is_found_to_a_fraction_of_a_pixel(velocity):
    box = Box(0, 0, *SIZE).grown(PAD)
    first, second = (View(pyramid(cut(moved(t, velocity), 8, box)), t) for t in (0, 1))
    valid = pyramid(np.pad(np.ones(SIZE, np.float32), PAD))
    field, _ = estimate(first, second, valid, active_levels(band(slice(None))), 2)
    assert np.median(np.abs(field[3:-3, 3:-3] - velocity)) < 0.1


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize(
    ("times", "rows"), [((-1,), slice(6, 10)), ((-1, 2), slice(None)), ((-1, -2, -3), slice(None))]
)
def test_steady_motion_is_concealed_almost_exactly(preset, depth, times, rows):
    truth, damaged, lost = picture(0, depth=depth), picture(0, depth=depth), band(rows)
    hole = lost.repeat(8, 0).repeat(8, 1)
    damaged.samples[0][hole] = 0
    motion = conceal(
        damaged, lost, [picture(time, depth=depth) for time in times], PRESETS[preset]
    )()
    assert np.array_equal(damaged.samples[0][~hole], truth.samples[0][~hole])
    assert error(damaged, truth) < 0.1 * error(picture(-1, depth=depth), truth) * lost.mean()
    assert np.allclose(np.median(motion[:, lost], axis=1), (1.5, -3.25), atol=0.5)


def test_what_lies_in_the_hole_never_matters():
    results, lost = [], band(slice(6, 10))
    for filler in (0, 255):
        damaged = picture(0)
        damaged.samples[0][48:80] = damaged.samples[1][24:40] = filler
        conceal(damaged, lost, [picture(-1), picture(-2)], PRESETS["balanced"])
        results.append(damaged.samples)
    assert all(map(np.array_equal, *results))


def test_fofse_continues_a_pattern_that_interpolation_cannot():
    y, x = np.indices(SIZE)
    truth, errors = Planes((np.uint8(128 + 90 * np.sin((2 * x + y) / 6)),), 8), []
    for extrapolates in (False, True):
        damaged = Planes((truth.samples[0].copy(),), 8)
        conceal(
            damaged, band(slice(6, 8)), [], replace(PRESETS["balanced"], extrapolates=extrapolates)
        )
        errors.append(error(damaged, truth))
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("shape", [(8, 8), (16, 24), (17, 33), (200, 8)])
def test_tiny_and_odd_pictures(shape):
    def flat(time):
        return Planes(
            (
                np.full(shape, 90, np.uint8),
                np.full([-(-side // 2) for side in shape], 40, np.uint8),
            ),
            8,
            time,
        )

    damaged = flat(0)
    damaged.samples[0][:] = damaged.samples[1][:] = 0
    conceal(
        damaged,
        np.ones([-(-side // 8) for side in shape], bool),
        [flat(-1), flat(1)],
        PRESETS["balanced"],
    )
    assert np.abs(damaged.samples[0] - 90.0).max() <= 1
    assert np.abs(damaged.samples[1] - 40.0).max() <= 1
