"""`fse-codec repair`"""

from __future__ import annotations

from typing import Any

import click

from fse_codec.cli import options
from fse_codec.cli.progress import run_and_show, show_summary
from fse_codec.jobs.batch import plan_jobs
from fse_codec.jobs.repair import RepairJob
from fse_codec.writing.encoders import Encoding


@click.command("repair")
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="A file or a folder.")
@options.preset_option_with("best")
@click.option("--report", metavar="R.json", help="Also write JSON with the replaced ranges.")
@options.output_format_option
@options.reading_options
@options.jobs_option
@options.overwrite_option
@options.quiet_option
def command(
    inputs: tuple[str, ...], output_format: str | None, jobs: int, quiet: bool, **settings: Any
) -> None:
    """Give back the same video, with only its damage replaced.

    Clean pictures of H.264, HEVC and MPEG-2 are copied as they are, and so are audio and subtitles.
    IN is a file, a URL or - for standard input. OUT ends in .mp4, .mov, .mkv or .ts. With several
    inputs, OUT and R.json are folders or contain {stem}, which stands for each input's name.
    """
    template = RepairJob("", encoding=Encoding(format=output_format), **settings)
    run_and_show(plan_jobs(inputs, template), jobs, quiet, show_summary)
