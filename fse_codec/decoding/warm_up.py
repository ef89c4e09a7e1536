"""Gets the kernels ready in the background, so that the first damage does not stall a stream."""

from __future__ import annotations

import atexit
import logging
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Event, Thread

_REHEARSAL = "fse_codec.decoding.rehearsal"


class WarmUp:
    def __init__(self) -> None:
        self.done, self._cancelled = Event(), Event()
        self._thread = Thread(target=self._run, name="fse_codec-warm-up", daemon=True)
        self._thread.start()
        atexit.register(self.stop)  # Python must not shut down while the thread is inside LLVM.

    def _run(self) -> None:
        try:
            from fse_codec.decoding.rehearsal import rehearse
            from fse_codec.extrapolation.jit import NotCachedError, refusing_to_compile

            try:
                with refusing_to_compile(lambda: True):
                    rehearse()
            except NotCachedError:
                self._fill_cache()
                with suppress(NotCachedError), refusing_to_compile(self._cancelled.is_set):
                    rehearse()
        finally:
            self.done.set()

    def _fill_cache(self) -> None:
        """Another process compiles, as the compiler would hold this one's GIL for seconds."""
        if not Path(sys.executable or "").name.lower().startswith("python"):
            return  # We are embedded in another program.
        logging.getLogger("fse_codec").info(
            "Compiling the kernels in the background; damage is concealed more simply until then."
        )
        paths = os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", _REHEARSAL]
        with (
            suppress(OSError),
            subprocess.Popen(
                command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet
            ) as compiler,
        ):
            while compiler.poll() is None:
                if self._cancelled.wait(0.1):
                    compiler.kill()
                    break

    def stop(self) -> None:
        self._cancelled.set()
        self._thread.join()


@cache
def warm_up() -> WarmUp:
    """The process's warm-up, which the first call starts."""
    return WarmUp()


def stop_warm_up() -> None:
    """End a warm-up that is under way. The next call of `warm_up` then starts another."""
    if warm_up.cache_info().currsize and not warm_up().done.is_set():
        warm_up().stop()
        warm_up.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=warm_up.cache_clear)  # The child lacks its thread.
