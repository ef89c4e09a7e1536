"""H.264. Its slices parse without their references, so a side decoder can examine them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from fse_codec.bitstream.h264.reader import H264Reader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture, Missing, Part, Slice
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.scene import Planes, Samples
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.h264_motion import LookAhead
from fse_codec.decoding.codecs.h264_threaded import ThreadedH264, needed_delay
from fse_codec.decoding.codecs.nal import NalCodec
from fse_codec.decoding.codecs.side_decoder import SideDecoder
from fse_codec.decoding.detection.findings import Inspection
from fse_codec.decoding.detection.variants import Outcome, Variants
from fse_codec.decoding.in_loop import Hints, Repair
from fse_codec.decoding.threaded import ThreadedDecoder
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.library import reorder_depth, set_reorder_depth
from fse_codec.ffmpeg.tap import Allocator, NonConcealingAllocator, Result, Tap
from fse_codec.ffmpeg.threaded_tap import ThreadedTap
from fse_codec.picture import Cause

_PURGING_BYTES = 4000  # Of predicted pictures: some hundred macroblocks with a residual.


class H264(NalCodec):
    shows_grey_references = False  # Its reader puts concealed pictures in their place.

    def backend(self, settings: Settings | None) -> Backend:
        return H264Backend(self, settings)

    def reader(self, transport: Transport) -> Reader[Any]:
        return H264Reader(transport)

    def threaded(self, threads: int, first: CodedPicture) -> ThreadedDecoder | None:
        probed = reorder_depth(self.template) if self.template else 0
        return ThreadedH264(self, threads, max(probed, needed_delay(first)))

    def threaded_tap(self, threads: int, delay: int) -> ThreadedTap:
        tap = super().threaded_tap(threads, delay)
        tap.context.options["ec"] = "1"  # Only then does FFmpeg flag the errors.
        return tap

    def tap(self) -> Tap:
        return self._tap(NonConcealingAllocator, {"ec": "1"})

    def side_tap(self) -> Tap:
        """A decoder for single slices, which also exports their motion vectors.

        With slice threads, FFmpeg flags a slice's errors but not the absence of those before it.
        """
        options = {"flags2": "+showall+export_mvs", "skip_loop_filter": "all"}
        return self._tap(Allocator, options, threads=2)


class H264Backend(Backend):
    """After an error in a CAVLC slice, FFmpeg keeps stale coefficients, and adds each to the next
    residual at its place in a macroblock. So the following pictures are not clean until they have
    had residuals enough, and the next IDR picture gets a new decoder."""

    always_gives_a_frame = True

    def __init__(self, codec: H264, settings: Settings | None) -> None:
        super().__init__(codec)
        self._side = SideDecoder(codec.side_tap, codec.packet)
        self._look_ahead = LookAhead(self._side) if settings and settings.looks_ahead else None
        self._stale_cause: Cause | None = None
        self._bytes_to_purge = 0

    def is_spoiled(self) -> bool:
        return self._stale_cause is not None

    def hidden_references(self, picture: CodedPicture) -> tuple[Missing, ...]:
        if not self._stale_cause or self._bytes_to_purge <= 0:
            return ()
        if not picture.lost:
            size = sum(len(part.data) for part in picture.parts)
            self._bytes_to_purge -= _PURGING_BYTES if picture.kind == "I" else size
        return (Missing(picture.serial, self._stale_cause),)

    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        context = self.tap.context
        set_reorder_depth(context, max(reorder_depth(context), attempt.picture.coding.least_delay))
        super().decode(attempt, part, preamble)

    def complained(self, buffer: Buffer) -> bool:
        return buffer.is_flagged_corrupt()

    def variants(self, picture: CodedPicture) -> Variants | None:
        return _SideVariants(picture, self._side) if picture.rewriter else None

    def hints(self, attempt: Attempt, found: Inspection, planes: Planes) -> Hints:
        return Hints(self._look_ahead.read(attempt.task, found) if self._look_ahead else None)

    def settle(
        self, attempt: Attempt, part: Part, found: Inspection, planes: Planes, repair: Repair | None
    ) -> None:
        had_error = found.findings.suspects or any(piece.cut for piece in part.slices)
        if had_error and attempt.picture.coding.uses_cavlc:
            self._stale_cause = attempt.picture.reception.causes[0]
            self._bytes_to_purge = _PURGING_BYTES

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        if attempt.buffer is None:
            return
        if altered and attempt.picture.coding.film_grain and (shown := attempt.buffers[-1]):
            shown.fill_from(attempt.buffer)
        if self._look_ahead:
            self._look_ahead.note(attempt.picture)

    def close(self) -> None:
        super().close()
        self._side.close()

    def _picture_buffer(self, picture: CodedPicture, result: Result) -> Buffer | None:
        # Fillers for a gap in frame_num come before it, and a copy for the film grain after it.
        has_copy = picture.coding.film_grain and len(result.buffers) > 1
        return result.buffers[-2] if has_copy else result.last_buffer


class _SideVariants(Variants):
    reads_past_the_end = False

    def __init__(self, picture: CodedPicture, side: SideDecoder) -> None:
        super().__init__(picture)
        self._side = side

    def run(self, index: int, data: bytes) -> Outcome:
        for throwaway in self._rewriter.reset():
            reference = self._side.decode(throwaway).last_buffer
            if reference and self._picture.kind != "I":  # On a texture, every wrong vector shows.
                for plane in reference.planes:
                    plane[:] = _texture(plane.shape)
        variant = self._rewriter.rewrite(
            [Slice(data, self._slices[index].start)], self._nothing, None
        )
        buffer = self._side.decode(variant, self._marks.write).last_buffer
        failed = buffer is not None and buffer.is_flagged_corrupt()
        if failed and self._picture.coding.uses_cavlc:
            self._side.close()
        return self._outcome(buffer, failed)


@lru_cache(maxsize=2)
def _texture(shape: tuple[int, ...]) -> Samples:
    return np.random.default_rng(0).integers(64, 192, shape, np.uint8)
