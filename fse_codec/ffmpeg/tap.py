"""Shows us each picture buffer that a decoder allocates, by replacing its `get_buffer2`."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_int, c_void_p
from functools import partial
from typing import NamedTuple

import av

from fse_codec.ffmpeg.buffers import Buffer, view
from fse_codec.ffmpeg.forks import never_free_in_a_child
from fse_codec.ffmpeg.library import (
    CannotAttachError,
    FrameHead,
    context_pointer,
    functions,
    set_option,
)
from fse_codec.threads import Helpers

_WORDS_SEARCHED = 80  # Past `get_buffer2` in every version, and inside the struct.
_DISCARD_ALL = 48  # FFmpeg's AVDISCARD_ALL.
_GetBuffer = CFUNCTYPE(c_int, c_void_p, c_void_p, c_int)

Prepare = Callable[[Buffer], None]


class Result(NamedTuple):
    """What one packet did to the decoder."""

    frames: list[av.VideoFrame]
    buffers: list[Buffer | None]
    """Those that it allocated, in order. None stands for one that is not planar."""
    failed: bool

    @property
    def first_buffer(self) -> Buffer | None:
        return self.buffers[0] if self.buffers else None

    @property
    def last_buffer(self) -> Buffer | None:
        return self.buffers[-1] if self.buffers else None


class Allocator:
    """Stands in for FFmpeg's default allocator during one call of the decoder."""

    def __init__(self, context: av.VideoCodecContext) -> None:
        self.context = context
        self.address = context_pointer(context)
        self.begin(None)

    def begin(self, prepare: Prepare | None) -> None:
        self.buffers: list[Buffer | None] = []
        self.error: BaseException | None = None
        self._prepare = prepare

    def allocate(self, frame: int, flags: int) -> int:
        result: int = functions().avcodec_default_get_buffer2(self.address, frame, flags)
        if result >= 0:
            self.buffers.append(buffer := view(frame))
            if buffer and self._prepare:
                self._prepare(buffer)
        return result

    def __call__(self, context: int, frame: int, flags: int) -> int:
        try:
            return self.allocate(frame, flags)
        except BaseException as error:  # It cannot travel through FFmpeg, so it waits here.
            self.error = error
            return -1


class NonConcealingAllocator(Allocator):
    """Lets a decoder with `ec` on note its errors, and keeps it from concealing them.

    FFmpeg notes slice errors only while its concealment is on. That concealment stands down if
    `lowres` is set, which the rest of the H.264 decoder ignores. So we set it once a picture has
    its buffer, and clear it after the call.
    """

    def begin(self, prepare: Prepare | None) -> None:
        super().begin(prepare)
        set_option(self.address, b"lowres", 0)

    def allocate(self, frame: int, flags: int) -> int:
        if self.buffers:  # `lowres` has shrunk every request after the first.
            head = FrameHead.from_address(frame)
            head.width = max(head.width, self.context.coded_width)
            head.height = max(head.height, self.context.coded_height)
        try:
            return super().allocate(frame, flags)
        finally:
            set_option(self.address, b"lowres", 1)


def replace_allocator(
    context: av.VideoCodecContext, allocator: Callable[[int, int, int], int]
) -> object:
    """Returns the callback, which has to be kept for as long as the context decodes."""
    # `get_buffer2` is the one word of a fresh context that points at the default allocator.
    default = ctypes.cast(functions().avcodec_default_get_buffer2, c_void_p).value
    words = (c_void_p * _WORDS_SEARCHED).from_address(context_pointer(context))
    matches = [index for index, word in enumerate(words) if word == default]
    if len(matches) != 1 or context.is_open:
        raise CannotAttachError("the decoder's allocator cannot be found")
    callback = _GetBuffer(allocator)
    # `ctypes.cast` would tie the callback, and with it the context, into a reference cycle.
    words[matches[0]] = c_void_p.from_address(ctypes.addressof(callback)).value
    return callback


class Tap:
    """A decoder whose buffers we see. Its context must be unopened."""

    def __init__(
        self, context: av.VideoCodecContext, allocator: type[Allocator] = Allocator
    ) -> None:
        self._allocator = allocator(context)
        self.context, self._callback = context, replace_allocator(context, self._allocator)
        self._helper = Helpers()
        if context.thread_count > 1:
            never_free_in_a_child(self)

    def decode(self, packet: av.Packet | None, prepare: Prepare | None = None) -> Result:
        """`prepare` sees each buffer before the decoder writes to it."""
        if threading.current_thread() is not threading.main_thread():
            return self._decode(packet, prepare)
        # Ctrl-C would be raised on entry to the callback, where nothing can catch it.
        return self._helper.submit(partial(self._decode, packet, prepare)).result()

    def use_loop_filters(self, used: bool) -> None:
        set_option(self._allocator.address, b"skip_loop_filter", 0 if used else _DISCARD_ALL)

    def close(self) -> None:
        """End our thread. FFmpeg's end when the last reference to the tap goes."""
        self._helper.close()

    def _decode(self, packet: av.Packet | None, prepare: Prepare | None) -> Result:
        allocator, frames, failed = self._allocator, [], False
        allocator.begin(prepare)
        try:
            frames = self.context.decode(packet)
        except (av.FFmpegError, UnicodeDecodeError):
            failed = True
        buffers, error = allocator.buffers, allocator.error
        allocator.begin(None)
        if error:
            raise error
        return Result(frames, buffers, failed)
