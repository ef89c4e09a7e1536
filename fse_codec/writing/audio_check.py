"""Finds audio packets that are damaged. A container does not say, so they are decoded."""

from __future__ import annotations

from typing import cast

import av
from av.stream import Stream

from fse_codec.writing.muxing import codec_name

# FFmpeg's decoders for these need no more than the stream's header.
_CHECKED_CODECS = {"aac", "ac3", "eac3", "mp2", "mp3", "opus", "vorbis", "flac", "alac"}
_MOST_DOUBTED = 256  # Packets; about five seconds.


class AudioCheck:
    """Passes on the packets that decode.

    If none of the first ones does, the decoder is more likely at fault than they are. Then the
    whole stream passes unchecked.
    """

    def __init__(self, source: Stream) -> None:
        self.rejected = 0
        self._decoder = _new_decoder(source)
        self._is_proven = False  # The decoder has taken a packet.
        self._doubted: list[av.Packet] = []  # Those that failed before that.

    def push(self, packet: av.Packet) -> list[av.Packet]:
        if self._decoder is None:
            return [packet]
        try:
            is_intact = not any(frame.is_corrupt for frame in self._decoder.decode(packet))
        except av.error.PatchWelcomeError:  # A feature that FFmpeg lacks is no damage.
            return [*self.flush(), packet]
        except av.FFmpegError:
            is_intact = False
        if is_intact:
            self.rejected += len(self._doubted)
            self._doubted, self._is_proven = [], True
            return [packet]
        if self._is_proven:
            self.rejected += 1
            return []
        self._doubted.append(packet)
        if len(self._doubted) < _MOST_DOUBTED:
            return []
        self._decoder = None
        return self.flush()

    def flush(self) -> list[av.Packet]:
        doubted, self._doubted = self._doubted, []
        return doubted


def _new_decoder(source: Stream) -> av.AudioCodecContext | None:
    if codec_name(source) not in _CHECKED_CODECS:
        return None
    given = cast(av.AudioCodecContext, source.codec_context)
    decoder = cast(av.AudioCodecContext, av.CodecContext.create(given.codec, "r"))
    decoder.extradata, decoder.sample_rate = given.extradata, given.sample_rate
    if given.channels:
        decoder.layout = given.layout
    decoder.thread_count = 1  # Or an error would come with a later packet.
    return decoder
