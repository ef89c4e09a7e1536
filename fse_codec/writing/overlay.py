"""Drawing the mask over a picture."""

from __future__ import annotations

import av
import numpy as np
from numpy.typing import NDArray

from fse_codec.ffmpeg.frames import has_yuv_planes, plane_samples
from fse_codec.writing.look import filtered

MAGENTA_YUV = (106, 202, 222)  # Rare in nature, so it is not mistaken for content.
OPACITY = 0.4


def draw_mask(frame: av.VideoFrame, mask: NDArray[np.bool_]) -> av.VideoFrame:
    """A copy of `frame`, tinted where `mask` is set."""
    step = ("copy", None) if has_yuv_planes(frame) else ("format", "yuv444p")
    tinted = filtered(frame, step)
    scale = 1 << tinted.format.components[0].bits - 8
    for index, level in enumerate(MAGENTA_YUV[: len(tinted.planes)]):
        samples = plane_samples(tinted, index)
        step_y, step_x = (round(a / b) for a, b in zip(mask.shape, samples.shape, strict=True))
        where = mask[::step_y, ::step_x]
        samples[where] = samples[where] * (1 - OPACITY) + level * scale * OPACITY
    return tinted
