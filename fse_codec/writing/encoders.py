"""Choosing the video encoder, its settings and its pixel format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import av
from av.container import OutputContainer

from fse_codec.errors import InvalidInputError
from fse_codec.writing.muxing import Y4M

H264_FORMATS = {"matroska", "mp4", "mov", "ipod", "mpegts", "flv", "avi", "nut", "h264"}
FFV1_FORMATS = {"matroska", "avi", "nut"}
X264_MAX_BITS = 10
PARAMETER_OPTIONS = {"libx264": "x264-params", "libx265": "x265-params"}
CAPTION_ENCODERS = {"libx264", "libx265", "mpeg2video"}
EVEN_SIZE_ENCODERS = {"libx264", "libx265"}  # They refuse a size that splits a chroma sample.

# The repair should not be followed by a visible second loss.
_LOW_QUANTISER = {"qmin": "2", "qmax": "2"}
HIGH_QUALITY = {
    "libx264": {"crf": "16", "preset": "fast"},
    "libx265": {"crf": "16", "preset": "fast"},
    "libvpx-vp9": {"crf": "18", "b": "0", "cpu-used": "4", "row-mt": "1"},
    "libvpx": {"crf": "6", "b": "50M"},
    **dict.fromkeys(("mpeg1video", "mpeg2video", "mpeg4", "mjpeg"), _LOW_QUANTISER),
}
LOSSLESS = {
    "libx264": {"qp": "0", "preset": "fast"},
    "libx265": {"x265-params": "lossless=1", "preset": "fast"},
    "libvpx-vp9": {"lossless": "1", "cpu-used": "4", "row-mt": "1"},
    "ffv1": {"level": "3"},
    **{name: {} for name in ("wrapped_avframe", "rawvideo", "ffvhuff", "utvideo")},
}


@dataclass(frozen=True)
class Encoding:
    """What the user asked for. Whatever is left open follows from the container."""

    codec: str | None = None
    lossless: bool = False
    options: Mapping[str, str] = field(default_factory=dict)
    format: str | None = None

    def choose_encoder(
        self, container: OutputContainer, first: av.VideoFrame, anamorphic: bool
    ) -> av.Codec:
        name = self.codec or self._default_encoder(container, first, anamorphic)
        try:
            encoder = av.Codec(name, "w")
        except ValueError:
            raise InvalidInputError(f"this FFmpeg has no encoder called {name!r}") from None
        if encoder.type != "video":
            raise InvalidInputError(f"{name} is not a video encoder")
        if self.lossless and encoder.name not in LOSSLESS:
            raise InvalidInputError(f"{encoder.name} has no lossless mode; write .mkv with ffv1")
        return encoder

    def encoder_options(self, encoder: av.Codec, parameters: Sequence[str] = ()) -> dict[str, str]:
        """`parameters` are in x264's or x265's own syntax. The user's come last, and so win."""
        options = dict((LOSSLESS if self.lossless else HIGH_QUALITY).get(encoder.name, {}))
        if not self.lossless and self.options.keys() & {"b", "qp"}:
            for ours in ("crf", *_LOW_QUANTISER):  # They would override the user's rate control.
                options.pop(ours, None)
        if encoder.name in CAPTION_ENCODERS:
            options["a53cc"] = "1"
        if name := PARAMETER_OPTIONS.get(encoder.name):
            quiet = "log-level=none" if encoder.name == "libx265" else None
            parts = [quiet, options.get(name), *parameters, self.options.get(name)]
            return {**options, **self.options, name: ":".join(filter(None, parts))}
        return {**options, **self.options}

    def _default_encoder(
        self, container: OutputContainer, first: av.VideoFrame, anamorphic: bool
    ) -> str:
        format = container.format.name
        if format == Y4M:
            return "wrapped_avframe"
        if format == "webm":
            return "libvpx-vp9"
        if format in FFV1_FORMATS and self.lossless:
            # Probing does not find the aspect ratio of FFV1, and PyAV cannot tell the container.
            return "libx264" if anamorphic and _x264_holds(first) else "ffv1"
        if format in H264_FORMATS:
            name = "libx264" if bit_depth(first.format) <= X264_MAX_BITS else "libx265"
            if name in av.codecs_available:
                return name
        return container.default_video_codec


def _x264_holds(frame: av.VideoFrame) -> bool:
    if "libx264" not in av.codecs_available:
        return False
    size = frame.width, frame.height
    return choose_pixel_format(av.Codec("libx264", "w"), frame.format, size) == frame.format.name


def bit_depth(format: av.VideoFormat) -> int:
    return max(component.bits for component in format.components)


def plain_name(format: av.VideoFormat) -> str:
    """The yuvj formats differ from the yuv ones only by a range, which is a tag of its own."""
    return format.name.replace("yuvj", "yuv")


def choose_pixel_format(encoder: av.Codec, source: av.VideoFormat, size: tuple[int, int]) -> str:
    """The source's own format if the encoder takes it, or else the one that loses least."""

    def subsampling(format: av.VideoFormat) -> tuple[int, int]:
        return 4 // format.chroma_width(4), 4 // format.chroma_height(4)

    def fits(format: av.VideoFormat) -> bool:
        splits = any(side % step for side, step in zip(size, subsampling(format), strict=True))
        return bool(format.components) and not (splits and encoder.name in EVEN_SIZE_ENCODERS)

    def loss(format: av.VideoFormat) -> tuple[int, ...]:
        return (
            plain_name(format) != plain_name(source),
            len(format.components) < min(3, len(source.components)),
            max(0, bit_depth(source) - bit_depth(format)),
            format.is_rgb != source.is_rgb,
            any(a > b for a, b in zip(subsampling(format), subsampling(source), strict=True)),
            not format.is_planar,
            format.bits_per_pixel,
            format.name != source.name,
        )

    offered = list(encoder.video_formats or [source])
    if encoder.name == "wrapped_avframe" and not source.name.startswith(("yuv4", "yuvj4", "gray")):
        offered = [av.VideoFormat(name) for name in ("yuv420p", "yuv444p", "yuv444p16le")]
    return min(filter(fits, offered), key=loss).name
