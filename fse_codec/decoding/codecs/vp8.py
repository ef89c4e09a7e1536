"""VP8.

A frame's first partition holds the modes and motion vectors, and the others hold the tokens of
the residual. A macroblock that lacks only its tokens is still predicted well. Each header also
updates probabilities for later frames, so after a lost one their partitions may read as garbage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fse_codec.bitstream.packet import Gap, Transport
from fse_codec.bitstream.picture import CodedPicture, Missing, Part
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.vp8.context import Context
from fse_codec.bitstream.vp8.framing import Role, Tag, read_tag, stand_in
from fse_codec.bitstream.vp8.reader import Vp8LoopReader, Vp8Part, Vp8Reader
from fse_codec.bitstream.zeros import zeroed
from fse_codec.concealment.scene import LaterMotion, Mask, Planes
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.base import RepairableCodec
from fse_codec.decoding.detection.findings import Findings, Inspection
from fse_codec.decoding.detection.variants import TapSource
from fse_codec.decoding.in_loop import Hints
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.frames import MAX_PIXELS
from fse_codec.picture import Cause

if TYPE_CHECKING:
    from fse_codec.bitstream.vp8.frames import Frame


@dataclass(frozen=True)
class _Salvage:
    """A frame that holds only the symbols that can be trusted."""

    data: bytes
    lost: Mask
    rough: Mask
    """The macroblocks that are predicted rightly, and lack their residual."""


class Vp8Backend(Backend):
    def __init__(self, codec: TapSource) -> None:
        super().__init__(codec)
        self._context = Context()
        self._doubt: Cause | None = None  # Why our probabilities may differ from the encoder's.
        self._salvage: _Salvage | None = None
        self._latest: Buffer | None = None

    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        picture, tag = attempt.picture, read_tag(part.data)
        self._salvage = None
        size = tag and (tag.size or self._context.size)
        if tag and size and size.width * size.height <= MAX_PIXELS:
            self._note_losses(picture, tag)
            if not picture.lost:
                self._salvage = self._check(attempt, part, tag)
            elif attempt.task.settings and self._context.has_layers():
                part = Part(stand_in(size, Role.UNUSED))  # It may have been no reference.
            part = Part(self._salvage.data) if self._salvage else part
        super().decode(attempt, part, preamble)
        if attempt.buffer and (tag := read_tag(part.data)):
            self._context.follow(part.data, tag, not (self._salvage or picture.reception.gaps))

    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        blocks = super().undecoded(attempt, buffer, part)
        return blocks | self._salvage.lost.reshape(blocks.shape) if self._salvage else blocks

    def examine_holes(self, attempt: Attempt, undecoded: Mask) -> Findings:
        if self._salvage:
            return Findings(undecoded, rough=self._salvage.rough)
        return super().examine_holes(attempt, undecoded)

    def hints(self, attempt: Attempt, found: Inspection, planes: Planes) -> Hints:
        later, settings = attempt.task.following, attempt.task.settings
        if not (later and settings and settings.looks_ahead and found.findings.lost.any()):
            return Hints()
        data = later.parts[0].data
        if not (tag := read_tag(data)) or tag.is_key or not self._context.size:
            return Hints()
        frame = self._context.read(data, tag)
        if not self._context.is_in_step(frame.modes, data):
            return Hints()
        known = (frame.references == 1).reshape(frame.size.macroblocks)
        ahead = later.position.order - attempt.picture.position.order
        return Hints(LaterMotion(-frame.vectors(), known, ahead) if known.any() else None)

    def planes(self, buffer: Buffer, picture: CodedPicture) -> Planes:
        planes = super().planes(buffer, picture)
        all_lost = self._salvage is not None and bool(self._salvage.lost.all())
        return replace(planes, made_up=True) if all_lost else planes

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        self._latest = attempt.buffer or self._latest
        if damaged and not self._salvage:  # The damage may have been to its header.
            self._doubt = self._doubt or attempt.picture.reception.causes[0]

    def _note_losses(self, picture: CodedPicture, tag: Tag) -> None:
        if tag.is_key:
            self._doubt = None
        for reference in picture.prediction.references:
            if isinstance(reference, Missing):
                self._doubt = self._doubt or reference.cause

    def _check(self, attempt: Attempt, part: Part, tag: Tag) -> _Salvage | None:
        """None if the frame is to be decoded as it is."""
        data, is_cut = part.data, attempt.picture.incomplete
        if isinstance(part, Vp8Part) and part.zeros and not self._doubt:
            frame = self._context.read(data, tag)
            partitions = [p for p in (frame.modes, *frame.tokens) if p.span.stop > part.zeros.start]
            if not all(partition.is_in_step(data) for partition in partitions):
                attempt.blame(zeroed(part.zeros))
                frame = self._context.read(data[: part.zeros.start], tag)
                return self._cut(frame, tag, Cause.ZEROED_BYTES)
        if attempt.task.settings is None or not (is_cut or self._doubt):
            return None
        frame = self._context.read(data, tag)
        if self._doubt and self._latest and self._misreads_modes(frame):
            afresh = self._context.read(data, tag, after_key_frame=True)
            if not self._misreads_modes(afresh):
                self._insert_key_frame(afresh, self._latest)
                frame = afresh
        salvage = self._cut(frame, tag, attempt.picture.reception.causes[0] if is_cut else None)
        if not (is_cut or salvage.lost.any() or salvage.rough.any()):
            return None
        if self._doubt and not is_cut:
            attempt.blame(Gap(0, self._doubt, length=len(data)))
        return salvage

    def _misreads_modes(self, frame: Frame) -> bool:
        is_whole = frame.modes.span.stop <= len(frame.data)
        return not (is_whole and self._context.is_in_step(frame.modes, frame.data))

    def _insert_key_frame(self, frame: Frame, pixels: Buffer) -> None:
        """The frame that was lost has turned out to be a key frame."""
        data = stand_in(frame.size, Role.HIDDEN_KEY)
        if (tag := read_tag(data)) and (
            buffer := self.tap.decode(self.codec.packet(data)).first_buffer
        ):
            buffer.fill_from(pixels)
            self._context.follow(data, tag)

    def _cut(self, frame: Frame, tag: Tag, cut: Cause | None) -> _Salvage:
        """`cut` says why the frame lacks its end, if it does."""
        data, numbers = frame.data, frame.modes.macroblocks
        if cut and frame.header_end > len(data):
            self._doubt, everything = self._doubt or cut, numbers >= 0
            role = Role.KEY if tag.is_key else Role.LAST
            return _Salvage(stand_in(frame.size, role), everything, ~everything)
        modes = len(numbers) if frame.modes.span.stop <= len(data) else frame.modes.reach(len(data))
        if self._doubt and self._misreads_modes(frame):
            modes = 0
        has_tokens, counts = np.zeros(len(numbers), bool), []
        for partition in frame.tokens:
            if cut and partition.span.stop >= len(data):
                count = 0 if self._doubt else partition.reach(len(data))
            else:
                in_step = not self._doubt or self._context.is_in_step(partition, data)
                count = len(partition.macroblocks) * in_step
            counts.append(count := count * (modes == len(numbers)))
            has_tokens[partition.macroblocks[:count]] = True
        lacking = ~(has_tokens | frame.skipped)
        # An intra macroblock would spread the gaps of those before it.
        lost = (numbers >= modes) | ((frame.references == 0) & ~has_tokens)
        return _Salvage(frame.closed(modes, counts), lost, lacking & ~lost)


class Vp8(RepairableCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return Vp8Backend(self)

    def reader(self, transport: Transport) -> Reader[Any]:
        return Vp8LoopReader(transport)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return Vp8Reader(transport)
