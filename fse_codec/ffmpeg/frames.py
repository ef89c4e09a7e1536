"""PyAV's frames as NumPy arrays."""

from __future__ import annotations

from functools import cache

import av
import numpy as np
from numpy.typing import NDArray

MAX_PIXELS = 8192 * 4352  # The largest picture of H.264 and HEVC level 6.2; 8K fits.


@cache
def planar_layout(name: str) -> tuple[int, tuple[tuple[int, int], ...]] | None:
    """The bit depth and each plane's subsampling (rows, columns); None unless planar."""
    layout = av.VideoFormat(name, 256, 256)
    parts = layout.components
    depth = parts[0].bits if parts else 0
    is_planar = sorted(part.plane for part in parts) == list(range(len(parts)))
    if not is_planar or not 8 <= depth <= 16 or layout.is_big_endian or layout.has_palette:
        return None
    by_plane = sorted(parts, key=lambda part: part.plane)
    return depth, tuple((256 // part.height, 256 // part.width) for part in by_plane)


def has_yuv_planes(frame: av.VideoFrame) -> bool:
    return frame.format.name.startswith(("yuv", "gray")) and not frame.format.is_big_endian


def plane_samples(frame: av.VideoFrame, index: int) -> NDArray[np.uint8 | np.uint16]:
    """One plane of a planar frame as a (height, width) view."""
    plane = frame.planes[index]
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else np.uint16)
    rows = np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)
    return rows[:, : plane.width]
