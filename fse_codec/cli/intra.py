"""`fse-codec intra`."""

import json
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Literal

import click
from click.core import ParameterSource


def _parse_frames(ctx: click.Context, param: click.Parameter, text: str) -> slice:
    if text.isdecimal():
        return slice(int(text), int(text) + 1)
    if not (match := re.fullmatch(r"(\d*):(\d*)", text)):
        raise click.BadParameter(f"expected N or START:STOP, such as 0:10, not {text!r}")
    start, stop = int(match[1] or 0), int(match[2]) if match[2] else None
    if stop is not None and stop <= start:
        raise click.BadParameter(f"{text} is empty: STOP is not included")
    return slice(start, stop)


def _parse_size(
    ctx: click.Context, param: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)[xX](\d+)", text)):
        raise click.BadParameter(f"expected WxH, such as 352x288, not {text!r}")
    return int(match[1]), int(match[2])


def _given() -> set[str]:
    """The names of the parameters on the command line."""
    ctx = click.get_current_context()
    return {n for n in ctx.params if ctx.get_parameter_source(n) is ParameterSource.COMMANDLINE}


@click.command("intra")
@click.argument("source", metavar="IN")
@click.option(
    "--block",
    type=click.Choice([4, 8, 16, 32, "auto"]),
    default=8,
    show_default=True,
    help="Block size. With auto, the closed loop chooses a quadtree from 32 down to 4.",
)
@click.option(
    "--frames",
    metavar="START:STOP",
    default=":",
    callback=_parse_frames,
    help="Frames to measure, from 0 and without STOP, or one number.  [default: all]",
)
@click.option("--closed-loop", is_flag=True, help="Also code at QP 22, 27, 32, 37 for a BD-rate.")
@click.option(
    "--qp",
    "qps",
    type=click.IntRange(0, 51),
    multiple=True,
    help="Run the closed loop at this QP instead. Repeat it for a curve.",
)
@click.option(
    "--anchor",
    type=click.Choice(["hevc", "h264"]),
    default="hevc",
    show_default=True,
    help="The modes that FOFSE joins in the closed loop and the pictures.",
)
@click.option(
    "--predictor",
    metavar="FILE.py:FUNCTION",
    help="Measure this function in FOFSE's place. MODULE:FUNCTION works too.",
)
@click.option("--raw-size", metavar="WxH", callback=_parse_size, help="Read IN as raw YUV.")
@click.option(
    "--pixel-format", metavar="NAME", help="Of raw YUV, such as yuv420p10le.  [default: yuv420p]"
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each frame's figures.")
@click.option(
    "--csv",
    "csv_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write one row per block.",
)
@click.option(
    "--pictures",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Draw the first frame's predictions, residuals and modes, and the curves.",
)
@click.option(
    "--streams",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Keep the closed loop's bitstreams.",
)
@click.option(
    "--decode",
    "decoded",
    type=click.Path(path_type=Path),
    metavar="OUT.png",
    help="Measure nothing: IN is such a bitstream, to be decoded.",
)
@click.option("-y", "--overwrite", is_flag=True, help="Overwrite existing outputs.")
def command(
    source: str,
    block: int | Literal["auto"],
    frames: slice,
    closed_loop: bool,
    qps: tuple[int, ...],
    anchor: str,
    predictor: str | None,
    raw_size: tuple[int, int] | None,
    pixel_format: str | None,
    as_json: bool,
    csv_path: Path | None,
    pictures: Path | None,
    streams: Path | None,
    decoded: Path | None,
    overwrite: bool,
) -> None:
    """Measure FOFSE as an intra predictor against the H.264 and HEVC modes.

    IN is an image, a video, a y4m file or raw YUV; its luma is measured. The closed loop
    codes real bitstreams: with the standard modes, with FOFSE added, and with a placebo added.
    """
    if pixel_format and not raw_size:
        raise click.UsageError("--pixel-format describes raw input and needs --raw-size")
    if streams and not (closed_loop or qps):
        raise click.UsageError("--streams needs --closed-loop or --qp")
    if decoded and _given() - {"source", "decoded", "predictor", "overwrite"}:
        raise click.UsageError("--decode measures nothing, and takes only --predictor and -y")

    from fse_codec.evaluation.intra_study.frames import RawFormat
    from fse_codec.evaluation.intra_study.loading import load_predictor
    from fse_codec.evaluation.intra_study.settings import DEFAULT_QPS, Settings
    from fse_codec.evaluation.intra_study.streams import decode_file
    from fse_codec.evaluation.intra_study.study import run_study
    from fse_codec.evaluation.intra_study.table import format_table

    # What a user's predictor prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        function = load_predictor(predictor) if predictor else None
        if decoded:
            decode_file(Path(source), decoded, function, overwrite)
            return
        qps = tuple(sorted(set(qps))) or (DEFAULT_QPS if closed_loop else ())
        report = run_study(
            source,
            Settings(block, anchor, qps, function),
            frames=frames,
            raw=RawFormat(*raw_size, pixel_format or "yuv420p") if raw_size else None,
            csv_path=csv_path,
            picture_folder=pictures,
            stream_folder=streams,
            overwrite=overwrite,
        )
    click.echo(json.dumps(report, indent=1, allow_nan=False) if as_json else format_table(report))
