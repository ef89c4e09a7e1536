"""`fse-codec probe`"""

from __future__ import annotations

import json
from typing import Any

import click

from fse_codec.cli import options
from fse_codec.cli.progress import run_and_show
from fse_codec.jobs.batch import plan_jobs
from fse_codec.jobs.job import Job
from fse_codec.jobs.report import Report
from fse_codec.picture import Cause

EXIT_DAMAGED = 1
MAX_LISTED_RANGES = 20  # A screenful.


@click.command("probe")
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON per input.")
@options.reading_options
@options.jobs_option
@options.quiet_option
def command(
    inputs: tuple[str, ...], as_json: bool, reading: dict[str, Any], jobs: int, quiet: bool
) -> None:
    """Report the damage in a video, without repairing or writing it.

    The exit code is 0 if every input is clean, 1 if one is damaged and 2 if one is unreadable.
    """
    planned = plan_jobs(inputs, Job("", keep_rows=as_json, reading=reading))
    if run_and_show(planned, jobs, quiet, _show_json if as_json else _show_text):
        raise click.exceptions.Exit(EXIT_DAMAGED)


def _show_json(report: Report) -> None:
    click.echo(json.dumps(report.to_dict()))


def _show_text(report: Report) -> None:
    if report.error:
        return
    click.echo(report.summary())
    if len(streams := report.health.streams) > 1:
        for index, stream in enumerate(streams):
            click.echo(f"  --stream {index}: {stream}")
    for span in report.spans[:MAX_LISTED_RANGES]:
        timed = span.start_time is not None and span.end_time is not None
        times = f"{span.start_time:.3f} to {span.end_time:.3f} s, " if timed else ""
        pictures = f"pictures {span.first} to {span.last}"
        click.echo(f"  {times}{pictures}: {span.damaged_macroblocks} macroblocks damaged")
        for cause in span.causes:
            click.echo(f"    {Cause(cause).explanation}")
    if (more := len(report.spans) - MAX_LISTED_RANGES) > 0:
        click.echo(f"  and {more} more; --json lists them all")
    for fault in report.health.faults[:MAX_LISTED_RANGES]:
        click.echo(f"  {fault.message}\n    {fault.cause.explanation}")
