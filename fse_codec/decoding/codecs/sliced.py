"""What FFV1, DV and ProRes share: no pixel is predicted, and a loss has a known place."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.scene import Mask
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.base import RepairableCodec
from fse_codec.decoding.detection.findings import Findings
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.tap import Allocator, Tap
from fse_codec.picture import MACROBLOCK

_FFMPEG_DEFAULT = {"ec": "guess_mvs+deblock"}  # DV's decoder reads some streams otherwise without.


def no_blocks(buffer: Buffer) -> Mask:
    return np.zeros([side // MACROBLOCK for side in buffer.planes[0].shape], bool)


class SlicedBackend(Backend):
    always_gives_a_frame = True

    def prepare(self, attempt: Attempt, buffer: Buffer) -> None:
        """The reader knows what is lost, so clean pictures are spared the marks."""

    def examine_holes(self, attempt: Attempt, undecoded: Mask) -> Findings:
        return Findings(undecoded)


class SlicedCodec(RepairableCodec):
    shows_grey_references = False

    def tap(self) -> Tap:
        return self._tap(Allocator, _FFMPEG_DEFAULT, threads=0)
