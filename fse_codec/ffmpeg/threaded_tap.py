"""A decoder on FFmpeg's frame threads, whose buffers we see before it writes to them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import av

from fse_codec.ffmpeg.buffers import Buffer, view
from fse_codec.ffmpeg.forks import never_free_in_a_child
from fse_codec.ffmpeg.library import functions
from fse_codec.ffmpeg.tap import replace_allocator


class _Allocator:
    """FFmpeg calls it from its threads, one after the other and in decoding order."""

    def __init__(self) -> None:
        self.prepare: Callable[[Buffer], None] | None = None
        self.failed = False
        self.thread = 0

    def __call__(self, context: int, frame: int, flags: int) -> int:
        try:
            result: int = functions().avcodec_default_get_buffer2(context, frame, flags)
            # The threads take the packets in turn, so a new one means a new packet.
            is_first, self.thread = context != self.thread, context
            if result >= 0 and is_first and self.prepare and (buffer := view(frame)):
                self.prepare(buffer)
        except BaseException:  # It cannot travel through FFmpeg.
            self.failed, result = True, -1
        return result


class ThreadedTap:
    """Its context must be unopened. It must be `reset` before it is dropped, because freeing it
    holds the GIL while it waits for threads that may need the GIL."""

    def __init__(self, context: av.VideoCodecContext, threads: int) -> None:
        context.thread_count, context.thread_type = threads, "FRAME"
        self.context, self._allocator = context, _Allocator()
        self._callback = replace_allocator(context, self._allocator)
        never_free_in_a_child(self)

    def watch(self, prepare: Callable[[Buffer], None]) -> None:
        """`prepare` sees the first buffer of each packet."""
        self._allocator.prepare = prepare

    def decode(self, packet: av.Packet | None) -> list[av.VideoFrame] | None:
        """The frames of earlier packets; None if the decoder has failed on one of those."""
        with suppress(av.FFmpegError, UnicodeDecodeError):
            frames = self.context.decode(packet)
            return None if self._allocator.failed else frames
        return None

    def reset(self) -> None:
        """Wait for the threads, and forget all pictures."""
        self.context.flush_buffers()
        self._allocator.prepare, self._allocator.thread = None, 0
