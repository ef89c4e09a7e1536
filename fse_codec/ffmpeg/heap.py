"""Keeps the C library from holding on to the memory of freed frames."""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def trim_heap() -> None:
    """glibc keeps a heap per thread, and each stays as large as it ever was.

    Decoders come and go on many threads, so a long run would grow although it holds no more.
    """
    _call_glibc("malloc_trim", ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Make all threads use the main heap, the only one whose free end `trim_heap` gives back.

    It changes the whole process, so it is for our own programs, before they start a thread.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 1)


def _call_glibc(name: str, *arguments: object) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries have no such call.
            getattr(ctypes.CDLL(None), name)(*arguments)
