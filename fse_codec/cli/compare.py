"""`fse-codec compare`"""

from __future__ import annotations

import json
from typing import Any

import click

from fse_codec.cli import options
from fse_codec.cli.progress import progress_bar
from fse_codec.evaluation.comparison import compare, render_page
from fse_codec.writing.files import check_outputs, new_output

EXIT_BELOW_THRESHOLD = 1


@click.command("compare")
@click.argument("damaged")
@click.option("--reference", metavar="CLEAN", help="The undamaged video, for PSNR and SSIM.")
@click.option(
    "--html", metavar="PAGE.html", help="Write a page with charts and the worst pictures."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON with a row per picture.")
@click.option("--min-psnr", type=float, metavar="DB", help="Exit with 1 if our PSNR is lower.")
@click.option("--min-gain", type=float, metavar="DB", help="Exit with 1 if we gain less on FFmpeg.")
@click.option(
    "--same-clock", is_flag=True, help="Match the files by timestamp, not from their starts."
)
@options.preset_option
@options.stream_option
@options.program_option
@options.overwrite_option
@options.quiet_option
def command(
    damaged: str,
    reference: str | None,
    html: str | None,
    as_json: bool,
    min_psnr: float | None,
    min_gain: float | None,
    overwrite: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Decode DAMAGED with FFmpeg's concealment and with ours, and compare the two."""
    if reference is None and (min_psnr, min_gain) != (None, None):
        raise click.UsageError("--min-psnr and --min-gain need --reference")
    check_outputs([html], inputs=[damaged, reference], overwrite=overwrite)
    with progress_bar(quiet) as progress:
        comparison = compare(damaged, reference, progress=progress, **settings)
    if html:
        with new_output(html, overwrite=overwrite) as draft:
            draft.write_text(render_page(comparison), encoding="utf-8")
    click.echo(json.dumps(comparison.to_dict()) if as_json else comparison.summary())
    if shortfalls := comparison.shortfalls(min_psnr, min_gain):
        click.echo(f"Failed: {'; '.join(shortfalls)}", err=True)
        raise click.exceptions.Exit(EXIT_BELOW_THRESHOLD)
