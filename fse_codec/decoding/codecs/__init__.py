"""What differs from codec to codec: one module each, behind `Codec` and `Backend`."""

from __future__ import annotations

import av
from av.video.stream import VideoStream

from fse_codec.decoding.codecs.av1 import Av1
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.codecs.dv import Dv
from fse_codec.decoding.codecs.ffv1 import Ffv1
from fse_codec.decoding.codecs.h264 import H264
from fse_codec.decoding.codecs.hevc import Hevc
from fse_codec.decoding.codecs.mjpeg import Mjpeg
from fse_codec.decoding.codecs.mpeg2 import Mpeg2
from fse_codec.decoding.codecs.mpeg4 import Mpeg4
from fse_codec.decoding.codecs.prores import Prores
from fse_codec.decoding.codecs.v210 import V210
from fse_codec.decoding.codecs.vp8 import Vp8
from fse_codec.decoding.codecs.vp9 import Vp9
from fse_codec.errors import InvalidInputError

_CODECS: dict[str, type[Codec]] = {  # By the name of FFmpeg's decoder.
    "dvvideo": Dv,
    "ffv1": Ffv1,
    "h264": H264,
    "hevc": Hevc,
    "libdav1d": Av1,
    "mjpeg": Mjpeg,
    "mpeg1video": Mpeg2,
    "mpeg2video": Mpeg2,
    "mpeg4": Mpeg4,
    "prores": Prores,
    "v210": V210,
    "vp8": Vp8,
    "vp9": Vp9,
}
# FFmpeg's decoder named "av1" only drives hardware.
_ALIASES = {"av1": "libdav1d", "h265": "hevc"}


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
        codec = av.Codec(_ALIASES.get(source, source), "r")
    except ValueError:
        raise InvalidInputError(f"FFmpeg has no decoder named {source!r}") from None
    if codec.type != "video":
        raise InvalidInputError(f"{source!r} is not a video codec")
    return _CODECS.get(codec.name, Codec)(codec.name)
