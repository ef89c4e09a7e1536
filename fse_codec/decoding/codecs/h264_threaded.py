"""Clean H.264 on frame threads."""

from __future__ import annotations

import av

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.decoding.decoded import Answer
from fse_codec.decoding.threaded import Call, NotCleanError, ThreadedDecoder, ThreadedSource
from fse_codec.ffmpeg.buffers import Buffer

_END_OF_SEQUENCE = b"\x00\x00\x00\x01\x0a"
_LONGEST_DELAY = 15  # Frames. FFmpeg cannot hold more.


def needed_delay(picture: CodedPicture) -> int:
    return max(picture.coding.least_delay, picture.coding.stated_delay)


class ThreadedH264(ThreadedDecoder):
    """FFmpeg copies a picture's error flags when it releases the frame, and the picture's own
    thread may not have set them by then. So every frame is held for one more turn of the threads.
    """

    def __init__(self, codec: ThreadedSource, threads: int, delay: int) -> None:
        threads = max(min(threads, _LONGEST_DELAY - delay), 0)
        super().__init__(codec, threads, delay + threads)
        self._delay, self._extra_delay = delay, threads
        self._shown = float("-inf")

    def accepts(self, picture: CodedPicture) -> bool:
        return self._extra_delay > 1 and needed_delay(picture) <= self._delay

    def reset(self) -> None:
        super().reset()
        self._shown = float("-inf")

    def flush(self) -> list[Answer]:
        if self._sent <= self._delay + self._extra_delay:
            raise NotCleanError  # Too few frames are held for the turn of the threads.
        # Each of these releases one frame, whereas a flush would release them all at once.
        for _ in range(self._extra_delay):
            self._send(_END_OF_SEQUENCE, None)
        return super().flush()

    def _inspect(self, call: Call, frame: av.VideoFrame, buffer: Buffer, has_hole: bool) -> None:
        """Where the order counts are invalid, the longer delay would give another order."""
        assert call.task
        if call.task.picture.position.order <= self._shown:
            raise NotCleanError
        self._shown = call.task.picture.position.order
        super()._inspect(call, frame, buffer, has_hole)
