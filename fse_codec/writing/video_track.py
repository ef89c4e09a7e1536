"""The encoded video of an output, set up to look like the input's."""

from __future__ import annotations

import struct
from dataclasses import replace
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.video.frame import PictureType
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream

from fse_codec.errors import InvalidInputError
from fse_codec.ffmpeg.filtering import FilterChain, Step
from fse_codec.ffmpeg.tags import side_data
from fse_codec.ffmpeg.versions import CAN_TAG_ROTATION, fraction
from fse_codec.input.source import frame_rate
from fse_codec.writing.clock import EVENED_OUT, SHORTEST_STEP, Clock, Track, frame_time
from fse_codec.writing.encoders import CAPTION_ENCODERS, Encoding, choose_pixel_format, plain_name
from fse_codec.writing.look import (
    CAPTIONS,
    UNSPECIFIED,
    Look,
    container_aspect,
    field_options,
    hdr_parameters,
)
from fse_codec.writing.muxing import MP4_FORMATS, Y4M, Note, copy_labels, drop_stale_labels

# These count time in frames.
FIXED_RATE = {Y4M, "avi", "mxf", "mpeg1video", "mpeg2video", "mpeg4"}
ASPECT_KEEPERS = {Y4M, *MP4_FORMATS, "h264", "hevc", "mpeg2video", "mpeg4", "mjpeg", "ffv1"}
ROTATION_FORMATS = {*MP4_FORMATS, "matroska"}
RESTARTING_FORMATS = {*MP4_FORMATS, "matroska", "mpegts", "h264"}
"""In these, x264 can start again with parameter sets that travel among the pictures."""
H264_SEQUENCE_IDS = 32
ONE_ASPECT_IN_MP4 = (
    "the aspect ratio changes; the pictures say so, but MP4 states one for all, "
    "which most players follow; .mkv and .ts do not"
)
TURNS: dict[int, list[Step]] = {  # By degrees counter-clockwise.
    90: [("transpose", "cclock")],
    180: [("hflip", None), ("vflip", None)],
    270: [("transpose", "clock")],
}


class VideoTrack:
    """Encodes every frame it is given, in that order, whatever their timestamps and looks.

    Where the look changes, x264 starts again with the new one. For other encoders the pictures are
    converted to the first. The size never changes.
    """

    def __init__(
        self,
        container: OutputContainer,
        source: VideoStream,
        first: av.VideoFrame,
        encoding: Encoding,
        clock: Clock,
        note: Note,
    ) -> None:
        self._container, self._source, self._encoding = container, source, encoding
        self._format, self._note = container.format.name, note
        self._period = 1 / frame_rate(source)
        self._track: Track[av.VideoFrame] = Track(clock)
        self._last_pts: int | None = None
        self._last_dts: int | None = None
        self._restarts = 0
        self._stated_aspect = container_aspect(source, first)

        anamorphic = (self._stated_aspect or Look.of(first, source).aspect) != 1
        self._codec = codec = encoding.choose_encoder(container, first, anamorphic)
        if anamorphic and not ASPECT_KEEPERS & {self._format, codec.canonical_name}:
            note(f"{codec.name} cannot store the aspect ratio here; write .mp4 or .mkv to keep it")
        fixed_rate = FIXED_RATE & {self._format, codec.name}
        self._tick = self._period if fixed_rate else fraction(source.time_base) or self._period
        try:
            self._stream = cast(VideoStream, container.add_stream(codec.name, 1 / self._period))
        except ValueError:
            problem = f"{self._format} files cannot hold {codec.name} video"
            raise InvalidInputError(problem) from None
        self._stream.time_base = self._tick
        copy_labels(source, self._stream)
        drop_stale_labels(self._stream)

        self._angle = self._tag_rotation(first)
        self._input = self._look_of(first)
        self._output = self._nearest_look(self._input)
        self._convert = self._converter(self._output.size)
        self._open(self._stream.codec_context, first)

    def write(self, frame: av.VideoFrame) -> None:
        for placed in self._track.push(frame, frame_time(frame), self._period):
            self._encode(*placed)

    def finish(self) -> None:
        for placed in self._track.flush():
            self._encode(*placed)
        self._mux(self._encoder.encode(None))
        if self._track.repairs:
            self._note(EVENED_OUT)

    def _tag_rotation(self, first: av.VideoFrame) -> int:
        """Returns the angle by which the pixels have to be turned, if a tag cannot say it."""
        matrix, angle = side_data(first, "DISPLAYMATRIX"), first.rotation % 360
        if matrix and CAN_TAG_ROTATION and self._format in ROTATION_FORMATS:
            self._stream.set_display_matrix(struct.unpack("9i", matrix))
        elif angle in TURNS:
            self._note(f"the rotation by {angle} degrees is applied to the pixels, not as a tag")
            return angle
        return 0

    def _look_of(self, frame: av.VideoFrame) -> Look:
        """Once it is turned."""
        look = Look.of(frame, self._source)
        look = replace(look, aspect=self._stated_aspect or look.aspect)
        if self._angle % 180:
            return replace(look, width=look.height, height=look.width, aspect=1 / look.aspect)
        return look

    def _nearest_look(self, wanted: Look) -> Look:
        """What the encoder can make of it."""
        given = av.VideoFormat(wanted.format)
        format = av.VideoFormat(choose_pixel_format(self._codec, given, wanted.size))
        if plain_name(format) != plain_name(given):
            problem = f"this output cannot hold {wanted.width}x{wanted.height} {given.name}"
            if self._encoding.lossless and self._last_pts is None:
                raise InvalidInputError(f"{problem} without loss; write .mkv")
            self._note(f"{problem}; the pictures are converted to {format.name}")
        look = replace(wanted, format=format.name)
        if format.is_rgb != given.is_rgb:
            look = replace(look, matrix=UNSPECIFIED, range=ColorRange.UNSPECIFIED)
        return replace(look, range=ColorRange.JPEG) if format.name.startswith("yuvj") else look

    def _converter(self, fitted: tuple[int, int]) -> FilterChain:
        return FilterChain([*TURNS.get(self._angle, []), *self._output.conversion(fitted)])

    def _open(self, encoder: av.VideoCodecContext, first: av.VideoFrame) -> None:
        name, look, asked = self._codec.name, self._output, self._encoding.options
        self._encoder, self._interlaced = encoder, first.interlaced_frame
        if (parameters := hdr_parameters(first, name)) is None:
            self._note(f"{name} cannot store the HDR metadata; libx264 and libx265 can")
            parameters = []
        if self._restarts:  # The header's parameter sets have id 0, and seeking back needs them.
            parameters.append(f"sps-id={1 + self._restarts % (H264_SEQUENCE_IDS - 1)}")
        look.configure(encoder)
        encoder.time_base, encoder.framerate = self._tick, 1 / self._period
        encoder.thread_type = "AUTO"
        options = self._encoding.encoder_options(self._codec, parameters)
        encoder.options = field_options(first, name) | options
        try:
            encoder.open()
        except av.FFmpegError as error:
            listed = "".join(f", {key}={value}" for key, value in asked.items())
            raise InvalidInputError(
                f"the {name} encoder refuses {look.width}x{look.height} "
                f"{look.format} at {float(1 / self._period):g} frames/s{listed}"
            ) from error
        if unknown := sorted(encoder.options.keys() & asked.keys()):
            raise InvalidInputError(f"the {name} encoder has no option {unknown[0]!r}")

    def _follow(self, frame: av.VideoFrame) -> None:
        """Get ready for a frame that may look different from the one before it."""
        look, output = self._look_of(frame), self._output
        # Some streams flag the scan picture by picture. A field encoder can take them all.
        rescanned = frame.interlaced_frame != self._interlaced and (
            frame.interlaced_frame or frame.key_frame
        )
        if look == self._input and not rescanned:
            return
        self._input = look
        if look.size != output.size:
            size = f"{output.width}x{output.height}"
            self._note(f"the picture size changes; all pictures are scaled to the first, {size}")
        if self._codec.name == "libx264" and self._format in RESTARTING_FORMATS:
            self._restart(frame)
            return
        if rescanned:
            self._note("the interlacing changes; this output states that of the first picture")
            self._interlaced = frame.interlaced_frame
        self._note_conversions(look)
        self._convert = self._converter(self._fit(look))

    def _restart(self, first: av.VideoFrame) -> None:
        look, old = self._input, self._output
        aspect = (look.display_aspect * old.height / old.width).limit_denominator(1000)
        aspect = look.aspect if look.size == old.size else aspect
        self._output = self._nearest_look(
            replace(look, width=old.width, height=old.height, aspect=aspect)
        )
        self._convert = self._converter(old.size)
        if aspect != old.aspect and self._format in MP4_FORMATS:
            self._note(ONE_ASPECT_IN_MP4)
        self._mux(self._encoder.encode(None))
        self._restarts += 1
        self._open(cast(av.VideoCodecContext, av.CodecContext.create(self._codec, "w")), first)

    def _note_conversions(self, look: Look) -> None:
        output, given = self._output, plain_name(av.VideoFormat(look.format))
        if given != plain_name(av.VideoFormat(output.format)):
            self._note(f"the pixel format changes to {given}; it is converted to {output.format}")
        is_full, was_full = (each.range == ColorRange.JPEG for each in (look, output))
        if is_full != was_full or look.matrix != output.matrix:
            self._note("the colour range or matrix changes; it is converted to the first")
        if (look.primaries, look.transfer) != (output.primaries, output.transfer):
            self._note("the colour primaries or transfer change; this output states the first")

    def _fit(self, look: Look) -> tuple[int, int]:
        """The size at which such pictures keep their shape inside the output's."""
        output = self._output
        ratio = look.display_aspect / output.display_aspect
        width = min(ratio * output.width, Fraction(output.width))
        height = min(output.height / ratio, Fraction(output.height))
        if max(output.width - width, output.height - height) < 2:
            return output.size
        if self._encoding.lossless and look.size == output.size:
            self._note("the aspect ratio changes; the pixels are kept, under the first ratio")
            return output.size
        self._note("the aspect ratio changes; black bars keep the pictures' shape")
        return max(int(width) // 2 * 2, 2), max(int(height) // 2 * 2, 2)

    def _encode(self, frame: av.VideoFrame, time: Fraction) -> None:
        self._follow(frame)
        if self._codec.name not in CAPTION_ENCODERS and side_data(frame, CAPTIONS):
            self._note("the closed captions are left out; libx264, libx265 and MPEG-2 keep them")
        pts = round(time / self._tick)
        if self._last_pts is not None:
            if self._format == Y4M and pts > self._last_pts + 1:
                self._note("y4m has a fixed frame rate, so the gaps between pictures are closed")
            pts = max(pts, self._last_pts + max(1, round(SHORTEST_STEP / self._tick)))
        frame = self._convert(frame)
        frame.pts = self._last_pts = pts
        frame.time_base = self._tick
        frame.pict_type = PictureType.NONE  # Or the encoder would copy the input's types.
        self._mux(self._encoder.encode(frame))

    def _mux(self, packets: list[av.Packet]) -> None:
        for packet in packets:
            if packet.dts is not None:  # A new encoder counts back from its own first pictures.
                if self._last_dts is not None:
                    packet.dts = max(packet.dts, self._last_dts + 1)
                self._last_dts = packet.dts
            packet.stream, packet.time_base = self._stream, self._tick
            packet.duration = max(1, round(self._period / self._tick))
            self._container.mux(packet)
