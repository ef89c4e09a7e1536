"""How a picture is to be shown, and how an encoder is told."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from fractions import Fraction

import av
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream

from fse_codec.ffmpeg.filtering import FilterChain, Step, is_top_field_first
from fse_codec.ffmpeg.frames import has_yuv_planes, plane_samples
from fse_codec.ffmpeg.tags import frame_aspect, side_data
from fse_codec.ffmpeg.versions import colour_tag, fraction
from fse_codec.picture import Picture, Status
from fse_codec.writing.encoders import bit_depth

UNSPECIFIED = 2  # Of a colour matrix, primaries or transfer function (H.273).
CAPTIONS = "A53_CC"
INTERLACING_ENCODERS = {"libx264", "mpeg2video", "mpeg4"}
# FFmpeg's names for the colour matrices that it converts between.
_MATRICES = {1: "bt709", 4: "fcc", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 9: "bt2020nc"}
# The units of the mastering display's description (H.265 D.3.28).
_CHROMATICITY_UNITS, _LUMINANCE_UNITS = 50_000, 10_000
_HDR_PARAMETERS = {
    "libx264": ("mastering-display", "cll"),
    "libx265": ("master-display", "max-cll"),
}


@dataclass(frozen=True)
class Look:
    """All that an encoder has to know before its first picture, apart from the interlacing."""

    width: int
    height: int
    format: str
    aspect: Fraction
    """Of a pixel."""
    range: int
    matrix: int
    primaries: int
    transfer: int

    @classmethod
    def of(cls, frame: av.VideoFrame, stream: VideoStream) -> Look:
        name = frame.format.name
        return cls(
            frame.width,
            frame.height,
            name,
            frame_aspect(frame) or Fraction(1),
            ColorRange.JPEG if name.startswith("yuvj") else frame.color_range,
            frame.colorspace,
            colour_tag(frame, stream, "color_primaries"),
            colour_tag(frame, stream, "color_trc"),
        )

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def display_aspect(self) -> Fraction:
        return self.aspect * self.width / self.height

    def configure(self, encoder: av.VideoCodecContext) -> None:
        encoder.width, encoder.height, encoder.pix_fmt = self.width, self.height, self.format
        encoder.sample_aspect_ratio = self.aspect
        encoder.color_range, encoder.colorspace = self.range, self.matrix
        encoder.color_primaries, encoder.color_trc = self.primaries, self.transfer

    def conversion(self, fitted: tuple[int, int] | None = None) -> list[Step]:
        """The filters that bring any frame to this look; with `fitted`, to that size and bars."""
        width, height = fitted or self.size
        target = f"pix_fmts={self.format}"
        if self.format.startswith("yuv"):
            target += f":color_ranges={'pc' if self.range == ColorRange.JPEG else 'tv'}"
            if self.matrix in _MATRICES:
                target += f":color_spaces={_MATRICES[self.matrix]}"
        steps: list[Step] = [("scale", f"w={width}:h={height}:interl=-1"), ("format", target)]
        if (width, height) != self.size:
            steps.append(("pad", f"w={self.width}:h={self.height}:x=-1:y=-1"))
        return [*steps, ("setsar", f"sar={self.aspect}:max={2**31 - 1}")]


def container_aspect(stream: VideoStream, first: av.VideoFrame) -> Fraction | None:
    """The shape of a pixel, if the container states another than the bitstream and so overrules."""
    stated, own = fraction(stream.sample_aspect_ratio), frame_aspect(first)
    # MPEG's own containers state none: what FFmpeg gives is from some picture that it probed.
    is_probed = stream.container.format.name in ("mpegts", "mpeg") and own
    return stated if stated and stated != (own or 1) and not is_probed else None


def field_options(frame: av.VideoFrame, encoder: str) -> dict[str, str]:
    """The encoder's options for pictures that are scanned like `frame`."""
    if not frame.interlaced_frame:
        return {"field_order": "progressive"}
    options = {"field_order": "tt" if is_top_field_first(frame) else "bb"}
    if encoder in INTERLACING_ENCODERS:
        options["flags"] = "+ildct+ilme"
    return options


def hdr_parameters(frame: av.VideoFrame, encoder: str) -> list[str] | None:
    """What makes x264 or x265 write the frame's static HDR metadata. None if it would be lost."""
    display = _mastering_display(side_data(frame, "MASTERING_DISPLAY_METADATA"))
    levels = side_data(frame, "CONTENT_LIGHT_LEVEL")
    values = display, levels and "{},{}".format(*struct.unpack_from("2I", levels))
    if encoder not in _HDR_PARAMETERS:
        return None if any(values) else []
    pairs = zip(_HDR_PARAMETERS[encoder], values, strict=True)
    return [f"{name}={value}" for name, value in pairs if value]


def _mastering_display(data: bytes | None) -> str | None:
    """From FFmpeg's `AVMasteringDisplayMetadata`: ten ratios and two flags."""
    if not data:
        return None
    *numbers, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance and all(numbers[1::2])):
        return None
    ratios = list(map(Fraction, numbers[::2], numbers[1::2]))
    rx, ry, gx, gy, bx, by, wx, wy = (round(value * _CHROMATICITY_UNITS) for value in ratios[:8])
    least, most = (round(value * _LUMINANCE_UNITS) for value in ratios[8:])
    return f"G({gx},{gy})B({bx},{by})R({rx},{ry})WP({wx},{wy})L({most},{least})"


def filtered(frame: av.VideoFrame, step: Step) -> av.VideoFrame:
    """A new frame, at the same time: the filters know nothing of its time base."""
    result = FilterChain([step])(frame)
    result.pts = frame.pts if frame.time_base else None
    if frame.time_base:
        result.time_base = frame.time_base
    return result


def frame_to_encode(picture: Picture) -> av.VideoFrame:
    """The picture's frame, without what must not reach an encoder."""
    frame = _within_range(picture.frame)
    if picture.status is Status.SYNTHESIZED and side_data(frame, CAPTIONS):
        # They are those of the picture that it was made from, and would be typed twice.
        return filtered(frame, ("sidedata", f"mode=delete:type={CAPTIONS}"))
    return frame


def _within_range(frame: av.VideoFrame) -> av.VideoFrame:
    """Damage can leave 10-bit samples above 1023, and those abort the process in x264."""
    bits, planes = bit_depth(frame.format), range(len(frame.planes))
    if not (8 < bits < 16 and has_yuv_planes(frame)):
        return frame
    if any(plane_samples(frame, index).max() >> bits for index in planes):
        frame = filtered(frame, ("copy", None))
        for samples in (plane_samples(frame, index) for index in planes):
            samples.clip(max=(1 << bits) - 1, out=samples)
    return frame
