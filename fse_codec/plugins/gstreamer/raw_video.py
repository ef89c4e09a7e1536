"""Turns frames into raw video buffers, and describes them in caps."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
from av.video.reformatter import ColorRange

from fse_codec.ffmpeg.filtering import is_top_field_first
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.ffmpeg.tags import frame_aspect
from fse_codec.plugins.gstreamer.bindings import Gst, GstVideo

_FORMATS = {  # By FFmpeg's names.
    "yuv420p": "I420",
    "yuv422p": "Y42B",
    "yuv444p": "Y444",
    "yuv420p10le": "I420_10LE",
    "yuv422p10le": "I422_10LE",
    "yuv444p10le": "Y444_10LE",
    "yuv420p12le": "I420_12LE",
    "yuv422p12le": "I422_12LE",
    "yuv444p12le": "Y444_12LE",
    "gray": "GRAY8",
    "gbrp": "GBR",
}
_FALLBACK = "yuv444p"
_UNSPECIFIED = 2  # H.273.
CAPS = Gst.Caps.from_string(f"video/x-raw, format=(string){{{','.join(_FORMATS.values())}}}")


class Layout(NamedTuple):
    """All that the caps say."""

    format: str
    width: int
    height: int
    aspect: Fraction
    rate: Fraction
    is_full_range: bool
    colours: tuple[int, ...]
    """The matrix, the transfer function and the primaries."""
    may_be_interlaced: bool

    def caps(self) -> Gst.Caps:
        fields = [
            f"format={_FORMATS[self.format]}, width={self.width}, height={self.height}",
            "pixel-aspect-ratio=(fraction){}/{}".format(*self.aspect.as_integer_ratio()),
            "framerate=(fraction){}/{}".format(*self.rate.as_integer_ratio()),
            f"interlace-mode={'mixed' if self.may_be_interlaced else 'progressive'}",
        ]
        if self.format.startswith("yuv"):
            fields.append(f"colorimetry=(string){self._colorimetry().to_string()}")
        return Gst.Caps.from_string(", ".join(["video/x-raw", *fields]))

    def _colorimetry(self) -> GstVideo.VideoColorimetry:
        found, (matrix, transfer, primaries) = GstVideo.VideoColorimetry(), self.colours
        found.from_string("bt709" if self.height > 576 else "bt601")  # GStreamer's own default.
        found.matrix = GstVideo.video_color_matrix_from_iso(matrix or _UNSPECIFIED) or found.matrix
        found.transfer = GstVideo.video_transfer_function_from_iso(transfer) or found.transfer
        found.primaries = GstVideo.video_color_primaries_from_iso(primaries) or found.primaries
        found.range = GstVideo.VideoColorRange(1 if self.is_full_range else 2)
        return found


class RawVideo:
    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._info: GstVideo.VideoInfo = None
        self._pool: Gst.BufferPool = None

    def adapt(self, frame: av.VideoFrame, rate: Fraction, aspect: Fraction) -> Gst.Caps | None:
        """New caps, if the frame needs them. A container's `aspect` overrules the frame's."""
        name = frame.format.name
        plain = name.replace("yuvj", "yuv")
        tags = (getattr(frame, tag, _UNSPECIFIED) for tag in ("color_trc", "color_primaries"))
        layout = Layout(
            plain if plain in _FORMATS else _FALLBACK,
            frame.width,
            frame.height,
            aspect or frame_aspect(frame) or Fraction(1),
            rate,
            plain != name or frame.color_range == ColorRange.JPEG,
            (frame.colorspace, *tags),
            frame.interlaced_frame or bool(self._layout and self._layout.may_be_interlaced),
        )
        if layout == self._layout:
            return None
        self.close()
        self._layout, caps = layout, layout.caps()
        self._info, self._pool = GstVideo.VideoInfo.new_from_caps(caps), Gst.BufferPool.new()
        configuration = self._pool.get_config()
        Gst.BufferPool.config_set_params(configuration, caps, self._info.size, 0, 0)
        self._pool.set_config(configuration)
        self._pool.set_active(True)
        return caps

    def buffer(self, frame: av.VideoFrame) -> Gst.Buffer:
        """With GStreamer's default strides, which every element understands."""
        if frame.format.name.replace("yuvj", "yuv") not in _FORMATS:
            frame = frame.reformat(format=_FALLBACK)
        _, buffer = self._pool.acquire_buffer(None)
        with buffer.map(Gst.MapFlags.READ | Gst.MapFlags.WRITE) as mapped:
            self._copy(frame, mapped.data)
        if frame.interlaced_frame:
            flags = GstVideo.VideoBufferFlags
            order = int(flags.TFF) if is_top_field_first(frame) else 0
            buffer.mini_object.flags |= int(flags.INTERLACED) | order
        return buffer

    def close(self) -> None:
        if self._pool:
            self._pool.set_active(False)
        self._layout = self._pool = None

    def _copy(self, frame: av.VideoFrame, memory: memoryview) -> None:
        offsets, strides = self._info.offset, self._info.stride
        for index in range(len(frame.planes)):
            plane = plane_samples(frame, index)
            steps = strides[index], plane.itemsize
            np.ndarray(plane.shape, plane.dtype, memory, offsets[index], steps)[:] = plane
