"""HEVC. FFmpeg reads past the end of its slices in silence, and its motion drifts after a loss."""

from __future__ import annotations

from functools import partial
from typing import Any

import av
import numpy as np

from fse_codec.bitstream.hevc.reader import HevcReader
from fse_codec.bitstream.hevc.stand_in import HevcRewriter
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture, MotionField, Part, Risk, Slice
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.scene import Mask, Planes
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.hevc_tails import extended, without_last_substream
from fse_codec.decoding.codecs.hevc_threaded import ThreadedHevc
from fse_codec.decoding.codecs.nal import NalCodec
from fse_codec.decoding.detection.findings import Inspection
from fse_codec.decoding.detection.variants import Outcome, TapSource, Variants
from fse_codec.decoding.in_loop import Hints, Repair, copy_cells
from fse_codec.decoding.propagation import Propagation
from fse_codec.decoding.threaded import ThreadedDecoder
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.tap import Result, Tap
from fse_codec.threads import Call, Helpers


class Hevc(NalCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return HevcBackend(self, settings)

    def reader(self, transport: Transport) -> Reader[Any]:
        return HevcReader(transport)

    def threaded(self, threads: int, first: CodedPicture) -> ThreadedDecoder | None:
        return ThreadedHevc(self, threads)


class HevcBackend(Backend):
    edge_alignment = 8
    always_gives_a_frame = True

    def __init__(self, codec: Hevc, settings: Settings | None) -> None:
        super().__init__(codec)
        self._reviews_drift = bool(settings and settings.reviews_drift)
        self._rereads = bool(settings and settings.rereads)
        self._wrong_motion = Propagation()
        self._overread_check: _OverreadCheck | None = None

    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        if Risk.ANYWHERE not in attempt.picture.reception.risk:
            return super().decode(attempt, part, preamble)
        self._overread_check = self._overread_check or _OverreadCheck(self.codec)
        second_opinion = self._overread_check.begin(attempt.picture, preamble)
        super().decode(attempt, part, preamble)
        # After a repair the two differ anyway, and then every picture is examined.
        attempt.overread = _differ(attempt.buffer, second_opinion.result())

    def drift(self, picture: CodedPicture) -> int:
        drifts = self._reviews_drift and _borrows_motion(picture)
        damage = self._wrong_motion.inherited(picture) if drifts else None
        return picture.serial - damage.origin if damage and damage.origin else 0

    def variants(self, picture: CodedPicture) -> Variants | None:
        return _InPlaceVariants(picture, self.codec, self.tap) if picture.rewriter else None

    def hints(self, attempt: Attempt, found: Inspection, planes: Planes) -> Hints:
        if not self._rereads or found.findings or not isinstance(found.variants, _InPlaceVariants):
            return Hints()
        readings = [
            self.planes(buffer, attempt.picture) for buffer in found.variants.reread(attempt.buffer)
        ]
        return Hints(readings=tuple(readings) if all(map(planes.matches, readings)) else ())

    def settle(
        self, attempt: Attempt, part: Part, found: Inspection, planes: Planes, repair: Repair | None
    ) -> None:
        """The stand-ins must pass through the decoder, to leave their motion in it."""
        variants = found.variants
        if not isinstance(variants, _InPlaceVariants):
            return
        if found.findings or not variants.holds_picture:
            motion = repair.motion() if repair and repair.motion else None
            variants.replace(found.findings.lost, motion)
        if variants.buffer and planes.matches(
            target := self.planes(variants.buffer, attempt.picture)
        ):
            attempt.buffer, attempt.frames = variants.buffer, variants.result.frames
            attempt.buffers += variants.result.buffers
            if repair:
                # After garbage, the loop filters have now run twice over its neighbours.
                cells = repair.blocks.repeat(2, 0).repeat(2, 1) | variants.tried
                copy_cells(planes, target, cells)

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        # With film grain, FFmpeg shows a copy that it made before the repair.
        copy = attempt.buffers[-1] if altered and attempt.buffers else None
        if copy and attempt.buffer and attempt.frames and copy.holds(attempt.frames[-1]):
            copy.fill_from(attempt.buffer)
        if altered and _borrows_motion(attempt.picture):  # Drift that left no trace has died out.
            self._wrong_motion.add(attempt.picture, attempt.picture.reception.causes * damaged)

    def flush(self) -> list[av.VideoFrame]:
        if self._overread_check:
            self._overread_check.tap.context.flush_buffers()
        return super().flush()

    def close(self) -> None:
        super().close()
        if self._overread_check:
            self._overread_check.helper.close()


def _same_bytes(these: list[Slice], those: list[Slice]) -> bool:
    return [piece.data for piece in these] == [piece.data for piece in those]


def _borrows_motion(picture: CodedPicture) -> bool:
    return picture.coding.temporal_motion and picture.kind != "I"


class _OverreadCheck:
    """A second decoder, which gets every slice with other bytes after its end."""

    def __init__(self, codec: TapSource) -> None:
        self._codec, self.tap = codec, codec.tap()
        self.helper = Helpers()

    def begin(self, picture: CodedPicture, preamble: bytes) -> Call[Buffer | None]:
        """Decode beside the first decoder."""
        assert picture.rewriter
        assert picture.coding.scan
        nothing = np.zeros(picture.coding.scan.addresses.size, bool)
        data = picture.rewriter.rewrite(extended(picture.parts[0].slices), nothing, None)
        return self.helper.submit(partial(self._decode, preamble + data))

    def _decode(self, data: bytes) -> Buffer | None:
        return self.tap.decode(self._codec.packet(data)).first_buffer


def _differ(one: Buffer | None, other: Buffer | None) -> bool:
    if one is None or other is None:
        return one is not other
    return not one.equals(other)


class _InPlaceVariants(Variants):
    """The slices need their references, so the picture is evicted and decoded again."""

    reads_past_the_end = True

    def __init__(self, picture: CodedPicture, codec: TapSource, tap: Tap) -> None:
        super().__init__(picture)
        self._codec, self._tap = codec, tap
        self.tried = False
        self.holds_picture = True
        """Whether the decoder holds the picture as it arrived, or a variant that equals it."""
        self.result = Result([], [], False)
        """That of the latest variant."""

    @property
    def buffer(self) -> Buffer | None:
        return self.result.first_buffer

    def run(self, index: int, data: bytes) -> Outcome:
        slices = [*self._slices[:index], Slice(data, self._slices[index].start)]
        self._tap.use_loop_filters(False)
        outcome = self._run_slices(slices, is_whole=False)
        self._tap.use_loop_filters(True)
        return outcome

    def misreads(self, decoded: Outcome) -> bool:
        """Bytes that are merely left over prove nothing: some cameras append their own."""

        def differs(variant: list[Slice], is_whole: bool) -> bool:
            outcome = self._run_slices(extended(variant), is_whole)
            everything = range(len(outcome.undecoded))
            return self.first_difference(decoded, outcome, everything) is not None

        shortened = without_last_substream(self._slices)
        skips_substream = shortened is not None and not differs(shortened, is_whole=False)
        return skips_substream or differs(self._slices, is_whole=True)

    def reread(self, decoded: Buffer | None) -> list[Buffer]:
        """The picture with its motion predicted from two other references, and from none."""
        assert isinstance(self._rewriter, HevcRewriter)
        readings = self._rewriter.readings()
        # With too few references, a reading is just the picture that has been `decoded` already.
        buffers = [
            decoded
            if _same_bytes(slices, self._slices)
            else self._run_slices(slices, is_whole=False).buffer
            for slices in readings
        ]
        return list(filter(None, buffers)) if all(buffers) else []

    def replace(self, lost: Mask, motion: MotionField | None) -> None:
        """Decode the picture for good, with stand-ins for the `lost` addresses."""
        self._decode(self._rewriter.rewrite(self._slices, lost, motion))

    def _run_slices(self, slices: list[Slice], is_whole: bool) -> Outcome:
        """`is_whole` says that the slices have all their bytes."""
        self.tried, self.holds_picture = True, is_whole
        self._decode(self._rewriter.rewrite(slices, self._nothing, None))
        return self._outcome(self.buffer, False)

    def _decode(self, data: bytes) -> None:
        for throwaway in self._rewriter.reset():
            self._tap.decode(self._codec.packet(throwaway))
        packet = self._codec.packet(data, self._picture.stamp)
        self.result = self._tap.decode(packet, self._marks.write)
