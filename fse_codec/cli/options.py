"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from fse_codec.input.routing import DEFAULT_TIMEOUT

Command = Callable[..., Any]


def parse_pairs(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair[1:]:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)


def preset_option_with(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--preset",
        type=click.Choice(["fast", "balanced", "best"]),
        default=default,
        show_default=True,
        help="How much time to spend on concealment.",
    )


preset_option = preset_option_with("balanced")
overwrite_option = click.option("-y", "--overwrite", is_flag=True, help="Replace existing outputs.")
output_format_option = click.option(
    "--output-format", help="The container, if not the one of OUT's extension."
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(min=1), default=1, help="Inputs to work on at once."
)
stream_option = click.option(
    "--stream",
    type=int,
    help="The video stream, by its index in ffprobe or, for a capture, in probe.  "
    "[default: the first]",
)
program_option = click.option("--program", type=int, help="The MPEG-TS program, by its number.")


def reading_options(command: Command) -> Command:
    """How to open the input. The command gets them as one dictionary, `reading`."""

    @stream_option
    @program_option
    @click.option("--input-format", "format", help="FFmpeg's name for it, if it is not recognised.")
    @click.option(
        "--input-option",
        "options",
        metavar="KEY=VALUE",
        multiple=True,
        callback=parse_pairs,
        help="An FFmpeg demuxer or protocol option, such as rtsp_transport=tcp. Repeatable.",
    )
    @click.option(
        "--timeout",
        type=click.FloatRange(min=0, min_open=True),
        metavar="SECONDS",
        default=DEFAULT_TIMEOUT,
        show_default=True,
        help="End network input after this long without video.",
    )
    @click.option(
        "--reconnect", is_flag=True, help="When network input ends or falls silent, connect again."
    )
    @click.option(
        "--max-delay",
        type=click.FloatRange(min=0, min_open=True),
        metavar="SECONDS",
        help="Leave out pictures of network input, rather than lag further behind than this.",
    )
    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        names = ("stream", "program", "format", "options", "timeout", "reconnect", "max_delay")
        reading = {name: arguments.pop(name) for name in names}
        return command(reading=reading, **arguments)

    return gathered
