"""What holds for a codec as long as its stream lasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import av

from fse_codec.bitstream.packet import Stamp, Transport
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.unnumbered import IntraReader, UnnumberedReader
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Backend
from fse_codec.decoding.plain_decoder import PlainDecoder
from fse_codec.decoding.threaded import ThreadedDecoder
from fse_codec.ffmpeg.frames import MAX_PIXELS
from fse_codec.ffmpeg.library import CannotAttachError, copy_parameters, set_reorder_depth
from fse_codec.ffmpeg.packets import make_packet
from fse_codec.ffmpeg.tap import Allocator, Tap
from fse_codec.ffmpeg.threaded_tap import ThreadedTap

# What PyAV itself can copy between two contexts, where FFmpeg's functions are out of reach.
_PARAMETERS = (
    *("extradata", "width", "height", "pix_fmt", "codec_tag", "bits_per_coded_sample"),
    *("color_range", "color_primaries", "color_trc", "colorspace", "sample_aspect_ratio"),
)
_LIMITS = {"max_pixels": str(MAX_PIXELS)}
# FFmpeg shows every picture, and conceals nothing by itself.
_IN_LOOP = {**_LIMITS, "flags": "+output_corrupt", "flags2": "+showall", "ec": "0"}


@dataclass(frozen=True)
class Codec:
    """Any codec that FFmpeg decodes. Its pictures get a status, and no repair."""

    name: str
    template: av.VideoCodecContext | None = None
    """The container's context, which is only read."""

    shows_grey_references: ClassVar[bool] = True
    """After a start in mid-stream, its pictures are mostly the grey of a missing reference."""

    def backend(self, settings: Settings | None) -> Backend:
        """A new decoder for the loop that repairs."""
        raise CannotAttachError(
            f"{self.name} is not among the codecs that can be repaired in the loop"
        )

    def threaded(self, threads: int, first: CodedPicture) -> ThreadedDecoder | None:
        """A faster decoder for clean pictures, from `first` on, if the codec has one."""
        return None

    def reader(self, transport: Transport) -> Reader[Any]:
        """The reader that feeds `backend`."""
        return self.plain_reader(transport)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        """The reader that feeds `plain_decoder`. It writes no stand-ins."""
        intra_only = av.Codec(self.name).intra_only
        return IntraReader(transport) if intra_only else UnnumberedReader(transport)

    def plain_decoder(self) -> PlainDecoder:
        """FFmpeg's decoder as it comes, for when there is no `backend`."""
        return PlainDecoder(self.plain_context)

    def plain_context(self, options: dict[str, str]) -> av.VideoCodecContext:
        try:
            context = self.context()
        except CannotAttachError:
            assert self.template
            context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "r"))
            for name in _PARAMETERS:
                if value := getattr(self.template, name):
                    setattr(context, name, value)
        context.options = {**_LIMITS, **(self.template.options if self.template else {}), **options}
        return context

    def context(self) -> av.VideoCodecContext:
        """A new, unopened decoder that knows what the container knows."""
        context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "r"))
        if self.template:
            copy_parameters(self.template, context)
        return context

    def packet(self, data: bytes, stamp: Stamp | None = None) -> av.Packet:
        """What a reader put out, for the decoder in the loop."""
        return make_packet(data, stamp)


class RepairableCodec(Codec):
    """A codec whose buffers we write to before the next picture is predicted from them."""

    def backend(self, settings: Settings | None) -> Backend:
        return Backend(self)

    def tap(self) -> Tap:
        return self._tap(Allocator, {})

    def threaded_tap(self, threads: int, delay: int) -> ThreadedTap:
        context = self._loop_context()
        context.options = dict(_IN_LOOP)
        set_reorder_depth(context, delay)
        return ThreadedTap(context, threads)

    def plain_context(self, options: dict[str, str]) -> av.VideoCodecContext:
        context = super().plain_context(options)
        context.thread_count = 1  # With threads, FFmpeg would not flag the errors.
        return context

    def _tap(self, allocator: type[Allocator], options: dict[str, str], threads: int = 1) -> Tap:
        context = self._loop_context()
        context.thread_count, context.thread_type = threads, "SLICE"
        context.options = {**_IN_LOOP, **options}
        return Tap(context, allocator)

    def _loop_context(self) -> av.VideoCodecContext:
        return self.context()
