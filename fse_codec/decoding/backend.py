"""The seam between the decoding loop and one codec's decoder."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import av
import numpy as np

from fse_codec.bitstream.packet import Gap
from fse_codec.bitstream.picture import CodedPicture, Missing, Part, Scan
from fse_codec.bitstream.zeros import with_suspect_gap
from fse_codec.concealment.scene import Mask, Planes
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.detection.findings import Findings, Inspection, examine_holes
from fse_codec.decoding.detection.marks import Marks
from fse_codec.decoding.detection.variants import TapSource, Variants
from fse_codec.decoding.in_loop import Hints, Repair
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.tap import Result


@dataclass
class Attempt:
    """One picture on its way through the decoder."""

    task: Task
    marks: Marks
    buffer: Buffer | None = None
    """The one that holds the picture."""
    buffers: list[Buffer | None] = field(default_factory=list)
    frames: list[av.VideoFrame] = field(default_factory=list)
    failed: bool = False
    """The decoder gave up on one of the parts."""
    overread: bool = False
    """There is a sign that the decoder has read past the end of a slice."""

    @property
    def picture(self) -> CodedPicture:
        return self.task.picture

    def blame(self, gap: Gap) -> None:
        """Decoding has proven that these bytes are wrong, or are of no use."""
        self.task = replace(self.task, picture=with_suspect_gap(self.picture, gap))


class Backend:
    """One of FFmpeg's decoders. The engine calls the methods in the order that they stand in.

    As it is, it serves a codec whose slices we do not parse. Subclasses add what they know.
    """

    edge_alignment: ClassVar[int] = 16
    """The decoder writes, and predicts from, a picture rounded up to this many pixels."""
    always_gives_a_frame: ClassVar[bool] = False
    """If so, a picture for which the decoder asks for no buffer has failed."""
    stops_at_a_cut: ClassVar[bool] = False
    """It fails on the zeros after a cut slice, where an arithmetic decoder would read on."""

    def __init__(self, codec: TapSource) -> None:
        self.codec, self.tap = codec, codec.tap()

    def is_spoiled(self) -> bool:
        """Whether an error has left state behind that only a new decoder is free of."""
        return False

    def hidden_references(self, picture: CodedPicture) -> tuple[Missing, ...]:
        """Damage that reaches the picture through the decoder's state and not by prediction."""
        return ()

    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        if not part.data:  # An empty packet would flush the decoder.
            attempt.failed = True
            return
        packet = self.codec.packet(preamble + part.data, attempt.picture.stamp)
        result = self.tap.decode(packet, partial(self.prepare, attempt))
        attempt.failed |= result.failed
        attempt.frames += result.frames
        attempt.buffers += result.buffers
        attempt.buffer = self._picture_buffer(attempt.picture, result) or attempt.buffer

    def prepare(self, attempt: Attempt, buffer: Buffer) -> None:
        """See a buffer before the decoder writes to it."""
        attempt.marks.write(buffer)

    def drift(self, picture: CodedPicture) -> int:
        """If its motion is predicted from made-up motion: how many pictures ago that was."""
        return 0

    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        """The 16x16 blocks that are known to be lost: those that still carry their mark."""
        parities = attempt.picture.parities(part)
        return np.logical_or.reduce([attempt.marks.remaining(buffer, p or 0) for p in parities])

    def complained(self, buffer: Buffer) -> bool:
        """Whether the decoder noted an error, though it went on."""
        return False

    def examine_holes(self, attempt: Attempt, undecoded: Mask) -> Findings:
        """What the `undecoded` blocks, in raster order, mean where no slices are parsed."""
        return examine_holes(undecoded, attempt.picture.incomplete or attempt.failed)

    def variants(self, picture: CodedPicture) -> Variants | None:
        """A way to decode altered slices, which shows how far their data really reaches."""
        return None

    def slice_boundaries(self, scan: Scan) -> set[int]:
        """Scan addresses at which any slice may end."""
        return set()

    def hints(self, attempt: Attempt, found: Inspection, planes: Planes) -> Hints:
        """What the stream can add to the pixels, for concealment."""
        return Hints()

    def settle(
        self, attempt: Attempt, part: Part, found: Inspection, planes: Planes, repair: Repair | None
    ) -> None:
        """Bring the decoder's state in line with the repair, if there was one."""

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        """The picture is done. It is `altered` if we replaced some of its pixels."""

    def flush(self) -> list[av.VideoFrame]:
        frames = self.tap.decode(None).frames
        self.tap.context.flush_buffers()
        return frames

    def close(self) -> None:
        self.tap.close()

    def planes(self, buffer: Buffer, picture: CodedPicture) -> Planes:
        return decoded_planes(buffer, picture, self.edge_alignment)

    def _picture_buffer(self, picture: CodedPicture, result: Result) -> Buffer | None:
        """Which of the buffers that the decoder asked for holds the picture."""
        return result.first_buffer


def decoded_planes(buffer: Buffer, picture: CodedPicture, alignment: int) -> Planes:
    """The part of a buffer that the decoder writes to and predicts from."""
    luma = buffer.planes[0]
    height, width = (-(-side // alignment) * alignment for side in (buffer.height, buffer.width))
    samples = tuple(
        plane[: height * len(plane) // len(luma), : width * plane.shape[1] // luma.shape[1]]
        for plane in buffer.planes
    )
    return Planes(samples, buffer.depth, picture.position.order, picture.lost)
