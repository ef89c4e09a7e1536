"""Many inputs, on any executor. One bad input does not stop the rest."""

from __future__ import annotations

import os
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from fse_codec.errors import FseError, InvalidInputError
from fse_codec.input.names import StrPath, display_name
from fse_codec.jobs.job import Job
from fse_codec.jobs.report import Report
from fse_codec.jobs.run import Progress
from fse_codec.writing.encoders import Encoding
from fse_codec.writing.files import check_distinct, refuse_url
from fse_codec.writing.muxing import choose_format

STEM = "{stem}"


def process_files(
    inputs: Iterable[StrPath],
    output: StrPath | None = None,
    *,
    report: StrPath | None = None,
    executor: Executor | None = None,
    preset: str = "balanced",
    overwrite: bool = False,
    codec: str | None = None,
    lossless: bool = False,
    encoder_options: Mapping[str, str] | None = None,
    **open_options: Any,
) -> list[Report]:
    """Decode each input to `output`, or only probe it if there is none. One report per input.

    `{stem}` in `output` and `report` stands for the input's name without its extension. The work
    runs on `executor`, or else here, one input after another. An input that fails has its
    report's `error` set. Other keywords go to `fse_codec.open`.
    """
    if isinstance(inputs, str | os.PathLike):
        inputs = [inputs]
    template = Job(
        "",
        None if output is None else os.fspath(output),
        None if report is None else os.fspath(report),
        preset,
        overwrite,
        keep_rows=True,
        encoding=Encoding(codec, lossless, dict(encoder_options or {})),
        reading=open_options,
    )
    return list(run_jobs(plan_jobs(inputs, template), executor))


def plan_jobs(inputs: Iterable[StrPath], template: Job) -> list[Job]:
    """A job like `template` for each input. Fails if one's output is another's input or output."""
    sources = [os.fspath(source) for source in inputs]
    if sources.count("-") > 1:
        raise InvalidInputError("standard input can be read only once")
    if template.report == "-":
        raise InvalidInputError("the report needs a file name")
    for pattern in (template.output, template.report):
        refuse_url(pattern)
        if pattern == "":
            raise InvalidInputError("the name of an output is empty")
        if pattern and len(sources) > 1 and STEM not in pattern and not Path(pattern).is_dir():
            raise InvalidInputError(
                f"with several inputs, {pattern} must be an existing folder or contain {STEM}"
            )
    jobs = [
        replace(
            template,
            input=source,
            output=_expand(template.output, source, ".mkv"),
            report=_expand(template.report, source, ".json"),
        )
        for source in sources
    ]
    check_distinct([path for job in jobs for path in job.files_written], inputs=sources)
    if jobs and jobs[0].output:
        choose_format(jobs[0].output, template.encoding.format)
    return jobs


def run_jobs(
    jobs: Sequence[Job],
    executor: Executor | None = None,
    stop: Event | None = None,
    progress: Progress | None = None,
) -> Iterator[Report]:
    """The reports in the order of the jobs. `stop` and `progress` need threads or no executor."""
    if executor is None:
        yield from filter(None, (_attempt(job, stop, progress) for job in jobs))
        return
    futures: list[Future[Report | None]] = [
        executor.submit(_attempt, job, stop, progress) for job in jobs
    ]
    try:
        for job, future in zip(jobs, futures, strict=True):
            try:
                report = future.result()
            except Exception as error:  # The worker itself died.
                report = _failed(job, error)
            if report:
                yield report
    finally:
        for future in futures:
            future.cancel()


def _attempt(job: Job, stop: Event | None, progress: Progress | None) -> Report | None:
    if stop and stop.is_set():
        return None
    try:
        return job.run(stop, progress)
    except Exception as error:
        return _failed(job, error)


def _failed(job: Job, error: Exception) -> Report:
    name = display_name(job.input)
    if not isinstance(error, FseError):
        message = f"{name}: unexpected {type(error).__name__}: {error}"
        return Report(name, error=message, traceback="".join(traceback.format_exception(error)))
    return Report(name, error=str(error) if name in str(error) else f"{name}: {error}")


def _expand(pattern: str | None, source: str, extension: str) -> str | None:
    if pattern is None or pattern == "-":
        return pattern
    if pattern.endswith(("/", os.sep)) or Path(pattern).is_dir():
        pattern = str(Path(pattern, STEM + extension))
    return pattern.replace(STEM, Path(display_name(source)).stem)
