"""A second decoder for single pictures or slices, and the motion vectors that it exports."""

from __future__ import annotations

from collections.abc import Callable

import av
import numpy as np
from av.sidedata.motionvectors import MotionVectors

from fse_codec.concealment.scene import LaterMotion, Mask
from fse_codec.ffmpeg.tap import Prepare, Result, Tap
from fse_codec.picture import MACROBLOCK


class SideDecoder:
    """It is opened whenever damage calls for it."""

    def __init__(self, open: Callable[[], Tap], packet: Callable[[bytes], av.Packet]) -> None:
        self._open, self._packet = open, packet
        self._tap: Tap | None = None

    def decode(self, data: bytes | None, prepare: Prepare | None = None) -> Result:
        self._tap = self._tap or self._open()
        return self._tap.decode(None if data is None else self._packet(data), prepare)

    def forget_pictures(self) -> None:
        if self._tap:
            self._tap.context.flush_buffers()

    def close(self) -> None:
        if self._tap:
            self._tap.close()
        self._tap = None


def exported_motion(
    frame: av.VideoFrame, offsets: list[float], time: float, usable: Mask
) -> LaterMotion | None:
    """One velocity per `usable` macroblock, from references that lie `offsets` away in time.

    FFmpeg does not say which reference a vector uses, so it is taken to be the nearest.
    """
    exported = frame.side_data.get("MOTION_VECTORS")
    past = max((offset for offset in offsets if offset < 0), default=0)
    future = min((offset for offset in offsets if offset > 0), default=past)
    if not isinstance(exported, MotionVectors) or not past:
        return None
    vectors = exported.to_ndarray()
    row, column = (vectors[axis].astype(np.intp) // MACROBLOCK for axis in ("dst_y", "dst_x"))
    block = row * usable.shape[1] + column
    offset = np.where(vectors["source"] > 0, future, past)
    area = vectors["w"].astype(np.float32) * vectors["h"]

    def per_block(values: np.ndarray) -> np.ndarray:
        return np.bincount(block, values * area, usable.size)[: usable.size].reshape(usable.shape)

    # Opposite vectors add up to the whole way from one reference to the other.
    duration = per_block(np.abs(offset))
    to_pixels = np.sign(offset) / vectors["motion_scale"]
    way = np.dstack([per_block(vectors[axis] * to_pixels) for axis in ("motion_y", "motion_x")])
    known = usable & (duration > 0)
    velocity = (way / np.maximum(duration, 1e-6)[..., None]).astype(np.float32)
    return LaterMotion(velocity, known, time) if known.any() else None
