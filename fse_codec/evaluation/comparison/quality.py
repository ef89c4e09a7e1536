"""PSNR and SSIM of luma. Samples are scaled to 0..1, so that bit depths can be mixed."""

from __future__ import annotations

import math
from typing import NamedTuple

import av
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from fse_codec.ffmpeg.frames import has_yuv_planes, plane_samples

Luma = NDArray[np.float32]

MAX_PSNR = 100.0  # Stands for identical pictures; JSON has no infinity.
# Wang, Bovik, Sheikh and Simoncelli, "Image quality assessment", 2004.
SSIM_SIGMA, SSIM_RADIUS, SSIM_C1, SSIM_C2 = 1.5, 5, 0.01**2, 0.03**2


class Quality(NamedTuple):
    mse: float
    ssim: float

    @property
    def psnr(self) -> float:
        return min(MAX_PSNR, -10 * math.log10(self.mse)) if self.mse else MAX_PSNR


def luma(frame: av.VideoFrame, size: tuple[int, int]) -> Luma:
    if (frame.width, frame.height) != size or not has_yuv_planes(frame):
        frame = frame.reformat(*size, None if has_yuv_planes(frame) else "yuv444p")
    peak = 2 ** frame.format.components[0].bits - 1
    return np.divide(plane_samples(frame, 0), peak, dtype=np.float32)


def measure(picture: Luma, reference: Luma) -> Quality:
    mse = float(np.square(picture - reference).mean(dtype=np.float64))
    return Quality(mse, _ssim(picture, reference) if mse else 1.0)


def _ssim(a: Luma, b: Luma) -> float:
    def mean(samples: Luma) -> Luma:
        return gaussian_filter(samples, SSIM_SIGMA, radius=SSIM_RADIUS)

    mean_a, mean_b = mean(a), mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    covariance, variances = mean(a * b) - product, mean(a * a + b * b) - squares
    index = (2 * product + SSIM_C1) * (2 * covariance + SSIM_C2)
    index /= (squares + SSIM_C1) * (variances + SSIM_C2)
    inner = index[SSIM_RADIUS:-SSIM_RADIUS, SSIM_RADIUS:-SSIM_RADIUS]
    return float((inner if inner.size else index).mean(dtype=np.float64))
