"""The compiled parts of the backward repair, beside SciPy's versions of them."""

import numpy as np
import pytest
from scipy.ndimage import correlate, zoom

from fse_codec.concealment.backward.blend import blend
from fse_codec.concealment.backward.weights import WIDTH, convolve
from fse_codec.concealment.images import INNER, PAD


@pytest.mark.parametrize("side", [1, 2, 3])
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (4, 8)])
def test_a_convolution_is_right_at_any_size(side, shape):
    rng = np.random.default_rng(0)
    grid = rng.standard_normal((*shape, 5), np.float32)
    matrix = rng.standard_normal((side * side * 5 + 1, WIDTH), np.float32)
    found, stride = convolve(grid, side, matrix), 2 if side == 2 else 1
    for lane in (0, 17, WIDTH - 1):
        kernel = matrix[:-1, lane].reshape(side, side, 5)
        expected = correlate(grid, kernel, mode="constant", origin=(1 - stride, 1 - stride, 0))
        expected = expected[::stride, ::stride, 2] + matrix[-1, lane]
        assert np.allclose(found[..., lane], expected, atol=1e-4)


@pytest.mark.parametrize("scale", [(1, 1), (0.5, 0.5), (2, 1)])
def test_a_blend_interpolates_the_weights_and_the_means(scale):
    rng, (tall, wide) = np.random.default_rng(0), (int(4 * side) for side in scale)
    estimates = rng.standard_normal((3, 8 * tall + 2 * PAD, 12 * wide + 2 * PAD), np.float32)
    weights = np.zeros((3, 8, 12, 16), np.float32)
    weights[:2, ..., :3] = rng.standard_normal((2, 8, 12, 3))

    def in_pixels(grid):
        return zoom(grid, (tall, wide), order=1, mode="nearest", grid_mode=True)

    expected = sum(
        in_pixels(weights[0, ..., lane]) * image
        + in_pixels(weights[1, ..., lane] * image.reshape(8, tall, 12, wide).mean(axis=(1, 3)))
        for lane, image in enumerate(estimates[:, *INNER])
    )
    assert np.allclose(
        blend(estimates, weights, np.ones((8, 12), bool), scale), expected, atol=0.05
    )
