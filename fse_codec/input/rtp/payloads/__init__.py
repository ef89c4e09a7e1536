"""The payload formats that we take apart ourselves: one module each, behind `Depacketiser`."""

from __future__ import annotations

from fse_codec.input.rtp.payloads.base import Depacketiser
from fse_codec.input.rtp.payloads.jpeg import JpegDepacketiser
from fse_codec.input.rtp.payloads.nal import H264Depacketiser, HevcDepacketiser
from fse_codec.input.rtp.payloads.vp8 import Vp8Depacketiser
from fse_codec.input.rtp.payloads.vp9 import Vp9Depacketiser
from fse_codec.input.rtp.sdp import PayloadFormat

_DEPACKETISERS: dict[str, type[Depacketiser]] = {  # By encoding name.
    "H264": H264Depacketiser,
    "H265": HevcDepacketiser,
    "HEVC": HevcDepacketiser,
    "JPEG": JpegDepacketiser,
    "VP8": Vp8Depacketiser,
    "VP9": Vp9Depacketiser,
}


def find_depacketiser(format: PayloadFormat) -> Depacketiser | None:
    kind = _DEPACKETISERS.get(format.encoding)
    return kind(format) if kind and kind.supports(format) else None
