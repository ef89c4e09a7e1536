"""ProRes."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import Part
from fse_codec.bitstream.prores import ProresReader
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.sliced import SlicedBackend, SlicedCodec, no_blocks
from fse_codec.ffmpeg.buffers import Buffer


class ProresBackend(SlicedBackend):
    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        super().decode(attempt, part, preamble)
        if any(frame.is_corrupt for frame in attempt.frames):
            attempt.failed = True  # Once more, with the marks that show which slices it left out.
            attempt.frames.clear()
            super().decode(attempt, part, preamble)

    def prepare(self, attempt: Attempt, buffer: Buffer) -> None:
        if _is_marked(attempt):
            attempt.marks.write(buffer)

    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        return (
            super().undecoded(attempt, buffer, part) if _is_marked(attempt) else no_blocks(buffer)
        )


def _is_marked(attempt: Attempt) -> bool:
    return attempt.failed or bool(attempt.picture.reception.gaps)


class Prores(SlicedCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return ProresBackend(self)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return ProresReader(transport)
