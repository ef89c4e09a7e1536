"""FOFSE as the closed loop offers it: one window that follows an edge, and one for texture.

Unlike `predict_block` it uses every decoded pixel, in whatever order the quadtree got there.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES
from fse_codec.extrapolation.parameters import Parameters
from fse_codec.extrapolation.spectrum import build_model, set_prior, transform_weights
from fse_codec.extrapolation.window import apply_decay, edge_direction
from fse_codec.extrapolation.workspace import Floats, Workspace, workspace
from fse_codec.intra.coder.site import Site


class _Window(NamedTuple):
    """What the compiled code needs of `Parameters`, and four settings of its own."""

    tile: int
    support: int
    log_rho: float
    steering: float
    reuse_weight: float
    # The decay of the window in which the edge's direction is measured.
    log_edge_rho: float
    # How much more the choice of basis functions follows the edge than in concealment.
    prior_gain: float
    # The planar prediction is support of this weight inside the block. It keeps the far corner of
    # a large block from drifting.
    planar_weight: float
    # The share of FOFSE in the result. The rest is planar.
    share: float


def _tuning(
    fit: Parameters, edge_rho: float, prior_gain: float, planar_weight: float, share: float
) -> tuple[Parameters, _Window]:
    decay = math.log(fit.rho), fit.steering, fit.reuse_weight, math.log(edge_rho)
    return fit, _Window(fit.block, fit.support, *decay, prior_gain, planar_weight, share)


def _edge(tile: int, support: int, rho: float, gamma: float, iterations: int) -> Parameters:
    fit = Parameters(tile, support, 32, rho, gamma, iterations, remove_mean=True)
    return replace(fit, reuse_weight=1.0, low_frequency_bias=1.5, tolerance=0.25, steering=0.95)


def _texture(
    tile: int, rho: float, gamma: float, iterations: int, bias: float, steering: float
) -> Parameters:
    fit = Parameters(tile, 24, 64, rho, gamma, iterations, remove_mean=True, steering=steering)
    return replace(fit, reuse_weight=0.6, low_frequency_bias=bias, tolerance=0.2)


# By variant and block size. docs/intra.md names the pictures to tune them on. A change here
# changes what a stream decodes to, and needs a new stream version.
_TUNINGS = (
    {
        4: _tuning(_edge(2, 7, 0.43, 0.55, 35), 0.38, 2.0, 0.0, 1.0),
        8: _tuning(_edge(2, 7, 0.5, 0.55, 25), 0.6, 1.3, 0.0, 1.0),
        16: _tuning(_edge(4, 14, 0.65, 0.45, 25), 0.8, 2.0, 0.01, 0.85),
        32: _tuning(_edge(8, 12, 0.75, 0.5, 25), 0.87, 1.5, 0.03, 0.85),
    },
    {
        4: _tuning(_texture(4, 0.76, 0.7, 40, 0.25, 0.7), 0.8, 1.0, 0.0, 1.0),
        8: _tuning(_texture(8, 0.8, 0.5, 70, 1.2, 0.4), 0.8, 1.0, 0.0, 1.0),
        16: _tuning(_texture(8, 0.8, 0.5, 50, 1.0, 0.6), 0.8, 1.0, 0.01, 0.85),
        32: _tuning(_texture(8, 0.8, 0.5, 70, 1.5, 0.4), 0.8, 1.0, 0.01, 0.95),
    },
)


def predict(site: Site, variant: int) -> np.ndarray:
    fit, window = _TUNINGS[variant][site.size]
    pixels, order, bit_depth = site.canvas
    prediction = site.predictions[site.standard.smooth_modes[0]].copy()
    _extrapolate(pixels, order, bit_depth, site.y, site.x, window, workspace(fit), prediction)
    return prediction


@compiled
def _extrapolate(
    pixels: np.ndarray,
    order: np.ndarray,
    bit_depth: int,
    top: int,
    left: int,
    window: _Window,
    work: Workspace,
    block: np.ndarray,
) -> None:
    """Replace the planar prediction in `block`, tile by tile."""
    size, support = len(block), window.support
    samples = np.zeros((size + 2 * support, size + 2 * support), np.float32)
    trust = np.zeros((size + 2 * support, size + 2 * support), np.float32)
    scale = 1 << (bit_depth - 8)  # The tolerance is in 8-bit units.
    rows = support + size
    for y in range(max(top - support, 0), min(top + size + support, order.shape[0])):
        for x in range(max(left - support, 0), min(left + size + support, order.shape[1])):
            if order[y, x] >= order[top, left]:
                break
            samples[y - top + support, x - left + support] = pixels[y, x] / scale
            trust[y - top + support, x - left + support] = 1
            rows = max(rows, y - top + support + 1)
    for y in range(size):
        for x in range(size):
            samples[support + y, support + x] = block[y, x] / scale
            trust[support + y, support + x] = window.planar_weight
    for y in range(0, size, window.tile):
        for x in range(0, size, window.tile):
            _fill_tile(samples, trust, (y, x), rows, window, work)
    if top == left == 0:
        return  # With no support, the planar mode's mid-grey stands.
    for y in range(size):
        for x in range(size):
            change = samples[support + y, support + x] * scale - block[y, x]
            value = int(block[y, x] + window.share * change + 0.5)
            block[y, x] = min(max(value, 0), (1 << bit_depth) - 1)


@compiled
def _fill_tile(
    samples: Floats,
    trust: Floats,
    corner: tuple[int, int],
    rows: int,
    window: _Window,
    work: Workspace,
) -> None:
    """Extrapolate the tile whose window starts at `corner`. Nothing is known from `rows` on."""
    (top, left), tile, support = corner, window.tile, window.support
    side = tile + 2 * support
    shape, centre = (min(side, rows - top), side), ((side - 1) / 2, (side - 1) / 2)
    signal, weights, model = work.signal, work.weights, work.model
    for y in range(shape[0]):
        for x in range(side):
            signal[y, x] = samples[top + y, left + x]
            weights[y, x] = trust[top + y, left + x]
        for x in range(side, side + -side % LANES):
            signal[y, x] = weights[y, x] = 0
    cosine, sine = edge_direction(signal, weights, shape, centre, window.log_edge_rho)
    cosine, sine = window.steering * cosine, window.steering * sine
    apply_decay(signal, weights, shape, centre, window.log_rho, (cosine, sine))
    set_prior(work, (window.prior_gain * cosine, window.prior_gain * sine))
    scale = transform_weights(work, shape[0], side)
    build_model(work, shape, scale, (support, support, tile, tile))
    for y in range(tile):
        for x in range(tile):
            samples[top + support + y, left + support + x] = model[y, x]
            trust[top + support + y, left + support + x] = window.reuse_weight
