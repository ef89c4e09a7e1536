"""The encoded video of an output, set up to look like the input's."""

from __future__ import annotations

import struct
from collections.abc import Callable
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.video.frame import PictureType
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream

from fse_codec.errors import InvalidInputError
from fse_codec.ffmpeg.filtering import FilterChain, Step, is_top_field_first
from fse_codec.ffmpeg.frames import has_yuv_planes, plane_samples
from fse_codec.ffmpeg.versions import CAN_TAG_ROTATION, colour_tag, fraction
from fse_codec.input.source import frame_rate
from fse_codec.writing.clock import Clock, Track, frame_time
from fse_codec.writing.encoders import (
    Encoding,
    bit_depth,
    choose_pixel_format,
    plain_name,
)
from fse_codec.writing.muxing import Y4M, copy_labels

# These count time in frames.
FIXED_RATE = {Y4M, "avi", "mxf", "mpeg1video", "mpeg2video", "mpeg4"}
ASPECT_KEEPERS = {Y4M, "mp4", "mov", "ipod", "h264", "hevc", "mpeg2video", "mpeg4", "mjpeg", "ffv1"}
ROTATION_FORMATS = {"mp4", "mov", "ipod", "matroska"}
INTERLACING_ENCODERS = {"libx264", "mpeg2video", "mpeg4"}
TURNS: dict[int, list[Step]] = {  # By degrees counter-clockwise.
    90: [("transpose", "cclock")],
    180: [("hflip", None), ("vflip", None)],
    270: [("transpose", "clock")],
}
SHORTEST_STEP = Fraction(1, 1000)  # Matroska cannot tell closer times apart.
UNSPECIFIED = 2  # Of a colour matrix, primaries or transfer function (H.273).


def _within_range(frame: av.VideoFrame) -> av.VideoFrame:
    """Damage can leave 10-bit samples above 1023, and those abort the process in x264."""
    bits, planes = bit_depth(frame.format), range(len(frame.planes))
    if not (8 < bits < 16 and has_yuv_planes(frame)):
        return frame
    if any(plane_samples(frame, index).max() >> bits for index in planes):
        frame = FilterChain([("copy", None)])(frame)
        for samples in (plane_samples(frame, index) for index in planes):
            samples.clip(max=(1 << bits) - 1, out=samples)
    return frame


class VideoTrack:
    """Encodes every frame it is given, in that order, whatever their timestamps and sizes."""

    def __init__(
        self,
        container: OutputContainer,
        source: VideoStream,
        first: av.VideoFrame,
        encoding: Encoding,
        clock: Clock,
        note: Callable[[str], None],
    ) -> None:
        self._container, self._note = container, note
        self._period = 1 / frame_rate(source)
        self._track: Track[av.VideoFrame] = Track(clock)
        self._source_size = first.width, first.height
        self._last_pts: int | None = None

        anamorphic = (source.sample_aspect_ratio or 1) != 1
        encoder = encoding.choose_encoder(container, first, anamorphic)
        if anamorphic and not ASPECT_KEEPERS & {container.format.name, encoder.canonical_name}:
            note(
                f"{encoder.name} cannot store the aspect ratio here; write .mp4 or .mkv to keep it"
            )
        fixed_rate = FIXED_RATE & {container.format.name, encoder.name}
        self._tick = self._period if fixed_rate else fraction(source.time_base) or self._period
        try:
            stream = container.add_stream(encoder.name, 1 / self._period)
        except ValueError:
            format = container.format.name
            raise InvalidInputError(f"{format} files cannot hold {encoder.name} video") from None
        self._stream = cast(VideoStream, stream)
        self._stream.time_base = self._stream.codec_context.time_base = self._tick
        copy_labels(source, self._stream)
        # Matroska's statistics tags and the encoder's name describe the old video.
        for key in list(self._stream.metadata):
            if key.upper().startswith(("ENCODER", "BPS", "DURATION", "NUMBER_OF", "_STATISTICS")):
                del self._stream.metadata[key]

        turn = self._set_geometry(source, first)
        self._convert = FilterChain([*turn, *self._set_pixels(source, first, encoder, encoding)])
        self._open(encoder, encoding, self._interlacing(first, encoder))

    def write(self, frame: av.VideoFrame) -> None:
        if (frame.width, frame.height) != self._source_size:
            size = "x".join(map(str, self._source_size))
            self._note(f"the picture size changes; all pictures are scaled to the first, {size}")
        time = frame_time(frame)
        for converted, output_time in self._track.push(
            self._convert(_within_range(frame)), time, self._period
        ):
            self._encode(converted, output_time)

    def finish(self) -> None:
        for frame, time in self._track.flush():
            self._encode(frame, time)
        self._mux(self._stream.encode(None))
        if self._track.repairs:
            self._note("the video's timestamps jump or are out of order; they were evened out")

    @property
    def time(self) -> Fraction:
        return (self._last_pts or 0) * self._tick

    def _set_geometry(self, source: VideoStream, first: av.VideoFrame) -> list[Step]:
        """Size, aspect ratio and rotation. Returns the filters that rotate, if a tag cannot."""
        context, angle = self._stream.codec_context, first.rotation % 360
        width, height, aspect = first.width, first.height, fraction(source.sample_aspect_ratio)
        matrix = first.side_data.get("DISPLAYMATRIX")
        turn: list[Step] = []
        if (
            matrix is not None
            and CAN_TAG_ROTATION
            and self._container.format.name in ROTATION_FORMATS
        ):
            self._stream.set_display_matrix(struct.unpack("9i", bytes(matrix)))
        elif angle in TURNS:
            self._note(f"the rotation by {angle} degrees is applied to the pixels, not as a tag")
            turn = TURNS[angle]
            if angle != 180:
                width, height, aspect = height, width, aspect and 1 / aspect
        context.width, context.height = width, height
        self._aspect = aspect
        if aspect:
            context.sample_aspect_ratio = aspect
        return turn

    def _set_pixels(
        self, source: VideoStream, first: av.VideoFrame, encoder: av.Codec, encoding: Encoding
    ) -> list[Step]:
        """Pixel format and colour tags. Returns the filters that bring any frame to them."""
        context = self._stream.codec_context
        name = choose_pixel_format(encoder, first.format, (context.width, context.height))
        format = av.VideoFormat(name)
        if plain_name(format) != plain_name(first.format):
            problem = f"this output cannot hold {first.width}x{first.height} {first.format.name}"
            if encoding.lossless:
                raise InvalidInputError(f"{problem} without loss; write .mkv")
            self._note(f"{problem}; the pictures are converted to {name}")
        context.pix_fmt = name
        for tag in ("color_primaries", "color_trc"):
            setattr(context, tag, colour_tag(first, source, tag))
        same_model = format.is_rgb == first.format.is_rgb
        context.colorspace = first.colorspace if same_model else UNSPECIFIED
        context.color_range = first.color_range if same_model else ColorRange.UNSPECIFIED
        if name.startswith("yuvj") or first.format.name.startswith("yuvj"):
            context.color_range = ColorRange.JPEG
        scale = f"w={context.width}:h={context.height}:interl=-1"
        target = f"pix_fmts={name}"
        if context.color_range == ColorRange.JPEG:
            target += ":color_ranges=pc"
        aspect = f"sar={self._aspect}:max={2**31 - 1}"
        return [("scale", scale), ("format", target), ("setsar", aspect)]

    def _interlacing(self, first: av.VideoFrame, encoder: av.Codec) -> dict[str, str]:
        if not first.interlaced_frame:
            return {"field_order": "progressive"}
        options = {"field_order": "tt" if is_top_field_first(first) else "bb"}
        if encoder.name in INTERLACING_ENCODERS:
            options["flags"] = "+ildct+ilme"
        return options

    def _open(self, encoder: av.Codec, encoding: Encoding, interlacing: dict[str, str]) -> None:
        context = self._stream.codec_context
        context.thread_type = "AUTO"
        context.options = interlacing | encoding.encoder_options(encoder)
        try:
            context.open()
        except av.FFmpegError as error:
            asked = "".join(f", {key}={value}" for key, value in encoding.options.items())
            raise InvalidInputError(
                f"the {encoder.name} encoder refuses {context.width}x{context.height} "
                f"{context.pix_fmt} at {float(1 / self._period):g} frames/s{asked}"
            ) from error
        if unknown := sorted(context.options.keys() & encoding.options.keys()):
            raise InvalidInputError(f"the {encoder.name} encoder has no option {unknown[0]!r}")

    def _encode(self, frame: av.VideoFrame, time: Fraction) -> None:
        pts = round(time / self._tick)
        if self._last_pts is not None:
            if self._container.format.name == Y4M and pts > self._last_pts + 1:
                self._note("y4m has a fixed frame rate, so the gaps between pictures are closed")
            pts = max(pts, self._last_pts + max(1, round(SHORTEST_STEP / self._tick)))
        frame.pts = self._last_pts = pts
        frame.time_base = self._tick
        frame.pict_type = PictureType.NONE  # Or the encoder would copy the input's types.
        self._mux(self._stream.encode(frame))

    def _mux(self, packets: list[av.Packet]) -> None:
        for packet in packets:
            packet.duration = max(1, round(self._period / self._tick))
            self._container.mux(packet)
