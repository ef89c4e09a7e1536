"""Tells whether two pictures belong to different scenes."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fse_codec.concealment.scene import Floats, Planes

_SIDE, _SAMPLES = 24, 3  # A thumbnail's side, and the samples along the side of each of its pixels.
_REACH = 3  # Thumbnail pixels that the camera may have moved: an eighth of the picture.
_TILES = 3
_NOISE = 9.0  # Variance. Flat pictures are alike, however their noise correlates.
_LEAST_LIKENESS = 0.56


def is_cut(one: Planes, other: Planes) -> bool:
    return likeness(one, other) < _LEAST_LIKENESS


def likeness(one: Planes, other: Planes) -> float:
    """Up to 1: how much of two thumbnails' contrast cancels when each tile may move.

    A tile's mean is left out, so that a flash or a fade is no cut.
    """
    side = (_SIDE - 2 * _REACH) // _TILES
    inner = _thumbnail(one)[_REACH:-_REACH, _REACH:-_REACH]
    tiles = inner.reshape(_TILES, side, _TILES, side).swapaxes(1, 2).reshape(_TILES**2, 1, -1)
    areas = sliding_window_view(_thumbnail(other), (side + 2 * _REACH,) * 2)[::side, ::side]
    moved = sliding_window_view(areas, (side, side), (2, 3)).reshape(_TILES**2, -1, side**2)
    unexplained = (moved - tiles).var(axis=2)
    contrast = moved.var(axis=2) + tiles.var(axis=2) + _NOISE
    return float(1 - np.median((unexplained / contrast).min(axis=1)))


def _thumbnail(picture: Planes) -> Floats:
    count = _SIDE * _SAMPLES
    rows, columns = ((2 * np.arange(count) + 1) * side // (2 * count) for side in picture.shape)
    samples = picture.samples[0][rows][:, columns].astype(np.float32)
    means = samples.reshape(_SIDE, _SAMPLES, _SIDE, _SAMPLES).mean(axis=(1, 3))
    return means / np.float32(1 << picture.depth - 8)
