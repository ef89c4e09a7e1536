"""`fse-codec gstreamer-env`"""

from __future__ import annotations

import shlex

import click

from fse_codec.plugins.gstreamer.environment import variables


@click.command("gstreamer-env")
def command() -> None:
    """Print the shell commands that let GStreamer find the element fsedec.

    Use it as: eval "$(fse-codec gstreamer-env)"
    """
    for name, value in variables().items():
        click.echo(f"export {name}={shlex.quote(value)}")
