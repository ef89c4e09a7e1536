"""Drawing the mask over a picture."""

from __future__ import annotations

import av
import numpy as np
from numpy.typing import NDArray

from fse_codec.ffmpeg.frames import has_yuv_planes, plane_samples
from fse_codec.writing.look import filtered

MAGENTA_YUV = (106, 202, 222)  # Rare in nature, so it is not mistaken for content.
OPACITY = 0.4
AMBER_YUV, SPREAD_OPACITY = (178, 36, 171), 0.25


def draw_mask(
    frame: av.VideoFrame, mask: NDArray[np.bool_], spread: NDArray[np.bool_] | None = None
) -> av.VideoFrame:
    """A copy of `frame`, tinted where `mask` is set, and more lightly in the rest of `spread`."""
    step = ("copy", None) if has_yuv_planes(frame) else ("format", "yuv444p")
    tinted = filtered(frame, step)
    _tint(tinted, mask, MAGENTA_YUV, OPACITY)
    if spread is not None:
        _tint(tinted, spread & ~mask, AMBER_YUV, SPREAD_OPACITY)
    return tinted


def _tint(
    tinted: av.VideoFrame, mask: NDArray[np.bool_], colour: tuple[int, ...], opacity: float
) -> None:
    scale = 1 << tinted.format.components[0].bits - 8
    for index, level in enumerate(colour[: len(tinted.planes)]):
        samples = plane_samples(tinted, index)
        step_y, step_x = (round(a / b) for a, b in zip(mask.shape, samples.shape, strict=True))
        where = mask[::step_y, ::step_x]
        samples[where] = samples[where] * (1 - opacity) + level * scale * opacity
