"""The decoder's own picture buffers, as NumPy arrays that can be written to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import av
import numpy as np

from fse_codec.concealment.scene import Samples
from fse_codec.ffmpeg.frames import planar_layout
from fse_codec.ffmpeg.library import FrameHead, functions, pointer
from fse_codec.picture import MACROBLOCK


class _Clone:
    """A reference that keeps a buffer out of the decoder's pool."""

    def __init__(self, frame: int) -> None:
        # PyAV frees it. A finaliser in Python would swallow a Ctrl-C that happened to hit it.
        self._frame = av.VideoFrame()
        if functions().av_frame_ref(pointer(self._frame), frame) < 0:
            raise MemoryError


class _Memory:
    """Lets NumPy view a plane, and keeps the buffer for as long as any view lives."""

    def __init__(self, owner: _Clone, interface: dict[str, Any]) -> None:
        self._owner, self.__array_interface__ = owner, interface


@dataclass(frozen=True)
class Buffer:
    """A picture buffer of the decoder. The planes are rounded up to whole macroblocks."""

    planes: tuple[Samples, ...]
    depth: int
    height: int
    width: int
    address: int
    _frame: int

    def differences(self, other: Buffer, top: int, bottom: int) -> np.ndarray:
        """Per luma column, whether any plane differs between these luma rows."""
        found = np.zeros(self.width, bool)
        for one, two in zip(self.planes, other.planes, strict=True):
            tall, wide = np.floor_divide(self.planes[0].shape, one.shape).tolist()
            area = np.s_[top // tall : min(bottom, self.height) // tall, : self.width // wide]
            changed = (one[area] != two[area]).any(axis=0)
            found[: wide * len(changed) : wide] |= changed
        return found

    def equals(self, other: Buffer) -> bool:
        shapes = [[plane.shape for plane in buffer.planes] for buffer in (self, other)]
        return shapes[0] == shapes[1] and not self.differences(other, 0, self.height).any()

    def holds(self, frame: av.VideoFrame) -> bool:
        luma = self.planes[0]
        return 0 <= frame.planes[0].buffer_ptr - self.address < len(luma) * luma.strides[0]

    def fill_from(self, other: Buffer) -> None:
        if other.address != self.address and other.planes[0].shape == self.planes[0].shape:
            for target, source in zip(self.planes, other.planes, strict=True):
                target[:] = source

    def is_flagged_corrupt(self) -> bool:
        """Whether the decoder has noted an error in the picture that it has just decoded.

        This is safe only with a decoder whose `AVFrame` structs live as long as it does (H.264).
        """
        if FrameHead.from_address(self._frame).data[0] != self.address:
            return False
        flags = av.VideoFrame()
        functions().av_frame_copy_props(pointer(flags), self._frame)
        return flags.is_corrupt


def view(frame: int) -> Buffer | None:
    """The buffer of the `AVFrame` at this address; None if it is not planar or is too small."""
    library, head = functions(), FrameHead.from_address(frame)
    layout = planar_layout(library.av_get_pix_fmt_name(head.format).decode())
    if layout is None:
        return None
    depth, subsampling = layout
    size, owner, planes = 1 + (depth > 8), _Clone(frame), []
    for index, (tall, wide) in enumerate(subsampling):
        rows, columns = (-(-side // MACROBLOCK) * MACROBLOCK for side in (head.height, head.width))
        rows, columns, pitch = rows // tall, columns // wide, head.linesize[index]
        store, start = library.av_frame_get_plane_buffer(frame, index), head.data[index]
        if not store or pitch < columns * size or pitch % 8:
            return None
        if start + rows * pitch > store.contents.data + store.contents.size:
            return None
        interface = {
            "version": 3,
            "data": (start, False),
            "shape": (rows, columns),
            "strides": (pitch, size),
            "typestr": f"<u{size}",
        }
        planes.append(np.asarray(_Memory(owner, interface)))
    return Buffer(tuple(planes), depth, head.height, head.width, head.data[0], frame)
