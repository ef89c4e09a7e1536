"""Gives the memory of freed frames back to the system."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress


def trim_heap() -> None:
    """glibc keeps a heap per thread, and each stays as large as it ever was.

    Decoders come and go on many threads, so a long run would grow although it holds no more.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries have no such call.
            ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
