"""VP9. Its pictures get a status, and no repair."""

from __future__ import annotations

from typing import Any

import av

from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.vp9 import Vp9Reader
from fse_codec.bitstream.zeros import zero_runs
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.plain_decoder import Output, PlainDecoder, altered, same_frames

_READ_AHEAD = 12  # Bytes after a tile's last symbol that its arithmetic decoder may still look at.


class Vp9Decoder(PlainDecoder):
    _has_failed = False

    def decode(self, picture: CodedPicture) -> list[Output]:
        """After an error inside a superframe, FFmpeg keeps the rest of it. PyAV does not collect
        that, so the decoder may refuse all further packets until it is flushed."""
        if self._has_failed and picture.kind == "I":
            self._context.flush_buffers()
            self._has_failed = False
        outputs = super().decode(picture)
        self._has_failed |= any(output.frame is None for output in outputs)
        return outputs

    def starts_afresh(self, picture: CodedPicture, frame: av.VideoFrame) -> bool:
        return picture.kind == "I"  # FFmpeg also flags a key frame that is shown once more.

    def _is_zeroed(self, picture: CodedPicture, frames: list[av.VideoFrame]) -> bool:
        """Zeros are padding if the picture does not depend on them.

        Read as symbols they are valid, but they stand for hundreds of empty intra blocks that are
        not flagged as skipped, which no encoder writes.
        """
        data = picture.parts[0].data
        runs = zero_runs(data)
        if not runs or not self._second.can_catch_up:
            self._second.skip(picture)
            return any(run.stop < len(data) for run in runs)
        tried = self._second.decode(picture, altered(data, [r.start + _READ_AHEAD for r in runs]))
        return not same_frames(tried or [], frames)


class Vp9(Codec):
    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return Vp9Reader(transport)

    def plain_decoder(self) -> PlainDecoder:
        return Vp9Decoder(self.plain_context)
