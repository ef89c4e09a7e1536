"""Which streams can be spliced, into which containers."""

from __future__ import annotations

import av
from av.video.stream import VideoStream

from fse_codec.writing.encoders import plain_name
from fse_codec.writing.muxing import MP4_FORMATS, can_hold, codec_name
from fse_codec.writing.splicing.h264 import H264Syntax
from fse_codec.writing.splicing.hevc import HevcSyntax
from fse_codec.writing.splicing.mpeg2 import Mpeg2Syntax
from fse_codec.writing.splicing.syntax import Syntax

_CODECS: dict[str, tuple[type[Syntax], str]] = {
    "h264": (H264Syntax, "libx264"),
    "hevc": (HevcSyntax, "libx265"),
    "mpeg2video": (Mpeg2Syntax, "mpeg2video"),
    "mpeg1video": (Mpeg2Syntax, "mpeg1video"),
}
_FORMATS = {*MP4_FORMATS, "matroska", "mpegts"}


def new_syntax(stream: VideoStream, format: str) -> Syntax:
    kind = _CODECS[name][0] if (name := codec_name(stream)) in _CODECS else Syntax
    return kind(stream.codec_context.extradata or b"", has_header=format != "mpegts")


def can_copy(stream: VideoStream, format: str) -> bool:
    """Whether an undamaged stream can be remuxed."""
    # In a transport the configuration travels among the pictures, which takes knowing the codec.
    formats = _FORMATS if codec_name(stream) in _CODECS else {*MP4_FORMATS, "matroska", "webm"}
    return format in formats and can_hold(format, stream)


def obstacle(stream: VideoStream, format: str) -> str | None:
    """Why damaged pictures cannot be replaced among copied ones, if they cannot."""
    name, pixels = codec_name(stream), stream.codec_context.format
    if name not in _CODECS:
        return f"{name} cannot be spliced, only H.264, HEVC and MPEG-2"
    if format not in _FORMATS:
        return f"{format} output cannot be spliced, only .mp4, .mov, .mkv and .ts"
    if (encoder := _CODECS[name][1]) not in av.codecs_available:
        return f"this FFmpeg has no {encoder} to encode the damaged pictures"
    offered = map(plain_name, av.Codec(encoder, "w").video_formats or ())
    if pixels and plain_name(pixels) not in offered:
        return f"{encoder} cannot encode {pixels.name} pictures"
    return None
