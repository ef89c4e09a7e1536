"""AV1, through dav1d. Its pictures get a status, and no repair."""

from __future__ import annotations

from typing import Any

import av

from fse_codec.bitstream.av1 import Av1Reader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.bitstream.reader import Reader
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.plain_decoder import (
    Backlog,
    NewContext,
    Output,
    PlainDecoder,
    decode_picture,
)

# dav1d then checks that each tile's symbols end where its bytes do (8.2.4), which wrong bytes
# hardly ever achieve.
_STRICT = {"strict": "strict"}
_AT_ONCE = {"max_frame_delay": "1"}


class Av1Decoder(PlainDecoder):
    """dav1d works on several pictures at once, and an error does not say which of them it means.

    So after an error we go back to the key frame, and decode picture by picture up to the next.
    """

    def __init__(self, new_context: NewContext) -> None:
        super().__init__(new_context)
        self._groups = [Backlog()]  # From the key frame that the latest frame belongs to.
        self._answered = 0  # The serial number of that frame.
        self._lenient: av.VideoCodecContext | None = None  # It takes over after an error.

    def starts_afresh(self, picture: CodedPicture, frame: av.VideoFrame) -> bool:
        return picture.kind == "I"

    def decode(self, picture: CodedPicture) -> list[Output]:
        self._note(picture)
        if self._lenient and picture.kind != "I":
            return self._answer(picture, decode_picture(self._lenient, picture))
        if self._lenient:
            self._context, self._lenient = self._open(), None
        if picture.kind == "I":
            self._groups.append(Backlog())
        self._groups[-1].add(picture)
        frames = decode_picture(self._context, picture)
        return self._go_back() if frames is None else self._deliver(frames)

    def flush(self) -> list[Output]:
        try:
            outputs = [] if self._lenient else self._deliver(self._context.decode(None))
        except av.FFmpegError:
            outputs = self._go_back()
        self._context, self._lenient, self._groups = self._open(), None, [Backlog()]
        return outputs

    def _open(self) -> av.VideoCodecContext:
        return self._new_context(_STRICT)

    def _deliver(self, frames: list[av.VideoFrame]) -> list[Output]:
        outputs = [self._output(frame) for frame in frames]
        self._answered = outputs[-1].picture.serial if outputs else self._answered
        while len(self._groups) > 1 and self._groups[1].pictures[0].serial <= self._answered:
            del self._groups[0]
        return outputs

    def _go_back(self) -> list[Output]:
        groups, self._groups, outputs = self._groups, [Backlog()], []
        for group in groups:
            strict, intact = self._new_context({**_STRICT, **_AT_ONCE}), True
            self._lenient = self._new_context(_AT_ONCE)
            for picture in group.pictures:
                fails = intact and decode_picture(strict, picture) is None
                frames, intact = decode_picture(self._lenient, picture), intact and not fails
                if picture.serial > self._answered:
                    outputs += self._answer(picture, frames, fails)
        return outputs

    def _answer(
        self, picture: CodedPicture, frames: list[av.VideoFrame] | None, damaged: bool = False
    ) -> list[Output]:
        self._answered = picture.serial
        outputs = [self._output(frame)._replace(damaged=damaged) for frame in frames or []]
        return outputs or [Output(picture, None, damaged=True)]


class Av1(Codec):
    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return Av1Reader(transport)

    def plain_decoder(self) -> PlainDecoder:
        return Av1Decoder(self.plain_context)
