"""The `fse-codec` command: one thin module per subcommand, loaded only when it is run."""

from __future__ import annotations

import os
import sys
from importlib import import_module

import click

from fse_codec.cli.messages import messages_to_stderr
from fse_codec.errors import FseError
from fse_codec.ffmpeg.heap import share_one_heap
from fse_codec.input.names import without_passwords

EXIT_FAILED = 2  # As in diff and grep, where 1 is an answer: `probe` found damage.
EXIT_INTERRUPTED = 130  # The shell's 128 + SIGINT.

# Kept here so that `--help` imports none of the commands.
SUMMARIES = {
    "repair": "Give back the same video, with only its damage replaced.",
    "decode": "Decode a damaged video and encode all of it again.",
    "probe": "Report the damage in a video, without repairing it.",
    "compare": "Set FFmpeg's concealment and ours side by side.",
    "damage": "Make test material: damage a clean video, with a record.",
    "inpaint": "Fill the masked pixels of an image.",
    "intra": "Measure FOFSE as an intra predictor.",
    "paper": "Run the experiments of the FOFSE paper.",
    "gstreamer-env": "Let GStreamer find the element fsedec.",
}


class _Failure(click.ClickException):
    exit_code = EXIT_FAILED


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUMMARIES:
            return None
        return import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> object:
        try:
            with messages_to_stderr():
                return super().invoke(ctx)
        except click.UsageError as error:
            said = (
                error.format_message()
            )  # It may quote a camera's URL that was typed out of place.
            if without_passwords(said) != said:
                raise click.UsageError(without_passwords(said), error.ctx) from None
            raise
        except FseError as error:
            raise _Failure(str(error)) from error
        except OSError as error:
            if error.filename is None:
                _abandon_stdout()
            cause = error.strerror or str(error)
            raise _Failure(f"{error.filename}: {cause}" if error.filename else cause) from error
        except MemoryError as error:
            raise _Failure("out of memory") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(EXIT_INTERRUPTED)


def _abandon_stdout() -> None:
    """If standard output is what failed, keep Python from failing on it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group("fse-codec", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fse-codec")
def main() -> None:
    """Decode damaged video, concealing the holes inside the decoding loop."""
    share_one_heap()
