"""Running jobs at a terminal: a progress bar, Ctrl-C and the exit code."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from traceback import walk_stack
from types import FrameType

import click
from tqdm import tqdm

from fse_codec.cli import EXIT_FAILED, EXIT_INTERRUPTED
from fse_codec.jobs.batch import run_jobs
from fse_codec.jobs.job import Job
from fse_codec.jobs.report import Report
from fse_codec.jobs.run import Progress
from fse_codec.video import open as open_video


@contextmanager
def progress_bar(quiet: bool, show_share: bool = True) -> Iterator[Progress]:
    """Shown only on a terminal. It counts pictures, and shows the share read where it is known."""
    with tqdm(unit=" pictures", disable=quiet or None, leave=False) as bar:

        def advance(share: float | None) -> None:
            if share and show_share:
                bar.total = max(round((bar.n + 1) / share), bar.n + 1)
            bar.update()

        yield advance


def _is_opening(frame: FrameType | None) -> bool:
    """Whether we still wait for an input. That takes no notice of `stop`."""
    return any(caller.f_code is open_video.__code__ for caller, _ in walk_stack(frame))


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM asks for an orderly end; the second insists."""
    stop = threading.Event()

    def handle(_: int, frame: FrameType | None) -> None:
        insists = stop.is_set() or _is_opening(frame)
        stop.set()
        if insists:
            raise KeyboardInterrupt

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                restore.callback(signal.signal, number, signal.signal(number, handle))
        yield stop


def show_summary(report: Report) -> None:
    if not report.error:
        click.echo(report.summary(), err=True)


def run_and_show(
    jobs: Sequence[Job], workers: int, quiet: bool, show: Callable[[Report], None]
) -> bool:
    """Whether any input was damaged. Exits if one failed or the run was interrupted."""
    damaged = failed = False
    with (
        _stop_on_signal() as stop,
        progress_bar(quiet, show_share=len(jobs) == 1) as progress,
        ThreadPoolExecutor(workers) as threads,  # Decoding, concealing and encoding free the GIL.
    ):
        for report in run_jobs(jobs, threads if workers > 1 else None, stop, progress):
            damaged, failed = damaged or report.damaged, failed or bool(report.error)
            with tqdm.external_write_mode():
                if report.error:
                    click.echo(f"Error: {report.error}", err=True)
                if report.traceback:
                    click.echo(f"This is a bug; please report it:\n{report.traceback}", err=True)
                show(report)
    if stop.is_set() or failed:
        raise click.exceptions.Exit(EXIT_INTERRUPTED if stop.is_set() else EXIT_FAILED)
    return damaged
