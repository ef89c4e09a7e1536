"""Clean H.264 on frame threads."""

from __future__ import annotations

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.decoding.decoded import Answer
from fse_codec.decoding.threaded import NotCleanError, ThreadedDecoder, ThreadedSource

_END_OF_SEQUENCE = b"\x00\x00\x00\x01\x0a"
_LONGEST_DELAY = 15  # Frames. FFmpeg cannot hold more.


class ThreadedH264(ThreadedDecoder):
    """FFmpeg copies a picture's error flags when it releases the frame, and the picture's own
    thread may not have set them by then. So every frame is held for one more turn of the threads.
    """

    def __init__(self, codec: ThreadedSource, threads: int, delay: int) -> None:
        threads = max(min(threads, _LONGEST_DELAY - delay), 0)
        super().__init__(codec, threads, delay + threads)
        self._delay, self._extra_delay = delay, threads

    def accepts(self, picture: CodedPicture) -> bool:
        return self._extra_delay > 1 and picture.coding.least_delay <= self._delay

    def flush(self) -> list[Answer]:
        if self._sent <= self._delay + self._extra_delay:
            raise NotCleanError  # Too few frames are held for the turn of the threads.
        # Each of these releases one frame, whereas a flush would release them all at once.
        for _ in range(self._extra_delay):
            self._send(_END_OF_SEQUENCE, None)
        return super().flush()
