"""What differs from codec to codec: one module each, behind `Codec` and `Backend`."""

from __future__ import annotations

import av
from av.video.stream import VideoStream

from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.codecs.h264 import H264
from fse_codec.decoding.codecs.hevc import Hevc
from fse_codec.decoding.codecs.mjpeg import Mjpeg
from fse_codec.decoding.codecs.mpeg2 import Mpeg2
from fse_codec.decoding.codecs.mpeg4 import Mpeg4
from fse_codec.decoding.codecs.vp8 import Vp8
from fse_codec.errors import InvalidInputError

_CODECS: dict[str, type[Codec]] = {  # By the name of FFmpeg's decoder.
    "h264": H264,
    "hevc": Hevc,
    "mjpeg": Mjpeg,
    "mpeg1video": Mpeg2,
    "mpeg2video": Mpeg2,
    "mpeg4": Mpeg4,
    "vp8": Vp8,
}


def find_codec(source: str | VideoStream) -> Codec:
    """For a decoder's name, or for a stream, which brings its configuration along."""
    if isinstance(source, VideoStream) and source.codec_context is not None:
        name = source.codec_context.name
        return _CODECS.get(name, Codec)(name, source.codec_context)
    if not isinstance(source, str):
        raise InvalidInputError(
            f"expected a codec's name or a decodable video stream, not {source!r}"
        )
    try:
        codec = av.Codec({"h265": "hevc"}.get(source, source), "r")
    except ValueError:
        raise InvalidInputError(f"FFmpeg has no decoder named {source!r}") from None
    if codec.type != "video":
        raise InvalidInputError(f"{source!r} is not a video codec")
    return _CODECS.get(codec.name, Codec)(codec.name)
