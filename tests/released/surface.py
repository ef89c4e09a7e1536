"""Describes the public surface of whichever fse_codec is imported.

`python tests/released/surface.py FOLDER` writes that of a release, with one report of each kind.
"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner
from PIL import Image

import fse_codec
from fse_codec.cli import main

SAMPLES = Path(__file__).parents[2] / "samples"
DOCUMENTED = [
    "intra.predict_block",
    "extrapolation.reference.fit",
    "extrapolation.kernel.fit",
    "extrapolation.parameters.Parameters",
    "extrapolation.weighting.isotropic_decay",
]
# Users get instances of these, and never make one.
RESULTS = {"Video", "Report", "Picture", "Status", "Cause"}


def parameters(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        described.append([parameter.name, parameter.kind.name, default])
    return described


def python_names():
    found = {}
    for path in [*fse_codec.__all__, *DOCUMENTED]:
        module, _, name = f"fse_codec.{path}".rpartition(".")
        thing = getattr(import_module(module), name)
        is_exception = inspect.isclass(thing) and issubclass(thing, BaseException)
        is_called = callable(thing) and not is_exception and name not in RESULTS
        found[path] = parameters(thing) if is_called else []
        members = [*vars(thing), *getattr(thing, "__annotations__", ())]
        for member in members if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return found


def flags():
    context, found = click.Context(main), {}
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                if isinstance(parameter, click.Option):
                    choices = sorted(map(str, getattr(parameter.type, "choices", ())))
                    found[f"{name} {flag}"] = {"is_flag": parameter.is_flag, "choices": choices}
    return found


def reports(folder):
    """Runs each command that writes JSON, on input that makes it fill its fields."""
    clean, damaged = SAMPLES / "bunny_mpeg2_tone.ts", SAMPLES / "bunny_mpeg2_tone_damaged.ts"
    rows, columns = np.mgrid[:96, :96]
    texture = 128 + 60 * np.sin(columns / 3 + np.sin(rows / 5)) + 40 * np.cos(rows * columns / 99)
    Image.fromarray(texture.astype(np.uint8)).save(image := folder / "texture.png")
    commands = {
        "probe": ["probe", damaged, "--json"],
        "decode": ["decode", damaged, "-o", folder / "a.ts", "--report", folder / "decode.json"],
        "damage": ["damage", clean, "-o", folder / "b.ts", "--record", folder / "damage.json"],
        "compare": ["compare", damaged, "--reference", clean, "--json"],
        "intra": ["intra", image, "--closed-loop", "--json"],
        "paper": ["paper", image, "--json", "--no-files"],
    }
    found = {}
    for name, arguments in commands.items():
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == (name == "probe"), result.output
        file = folder / f"{name}.json"
        text = file.read_text() if file.exists() else result.stdout
        found[name] = json.loads(text.replace(f"{SAMPLES}/", "").replace(f"{folder}/", ""))
    return found


if __name__ == "__main__":
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as scratch:
        contents = {"python": python_names(), "flags": flags(), **reports(Path(scratch))}
    for name, content in contents.items():
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(content) + "\n")
