"""`fse-codec decode`"""

from __future__ import annotations

from typing import Any

import click

from fse_codec.cli import options
from fse_codec.cli.progress import run_and_show, show_summary
from fse_codec.jobs.batch import plan_jobs
from fse_codec.jobs.job import Job
from fse_codec.writing.encoders import Encoding


@click.command("decode")
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="A file, a folder or -.")
@options.preset_option
@click.option("--report", metavar="R.json", help="Also write JSON with a row per picture.")
@click.option("--show-mask", is_flag=True, help="Tint the pixels that were made up.")
@click.option("--show-spread", is_flag=True, help="Also tint those that are predicted from them.")
@click.option("--lossless", is_flag=True, help="Encode the video without loss.")
@click.option("--codec", help="The FFmpeg encoder.  [default: follows the container]")
@click.option(
    "--encoder-option",
    "encoder_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=options.parse_pairs,
    help="An option of the encoder, such as crf=20. Repeatable.",
)
@options.output_format_option
@options.reading_options
@options.jobs_option
@options.overwrite_option
@options.quiet_option
def command(
    inputs: tuple[str, ...],
    lossless: bool,
    codec: str | None,
    encoder_options: dict[str, str],
    output_format: str | None,
    jobs: int,
    quiet: bool,
    **settings: Any,
) -> None:
    """Decode a damaged video and encode all of it again, with its audio and subtitles.

    IN is a file, a URL or - for standard input. The extension of OUT picks the format (.mkv, .mp4,
    .y4m, ...), and - is y4m on standard output. With several inputs, OUT and R.json are folders or
    contain {stem}, which stands for each input's name.
    """
    encoding = Encoding(codec, lossless, encoder_options, output_format)
    run_and_show(
        plan_jobs(inputs, Job("", encoding=encoding, **settings)), jobs, quiet, show_summary
    )
