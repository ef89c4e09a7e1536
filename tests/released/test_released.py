"""What a release offered is still there. Its folder was written by `surface.py`."""

import json
import runpy
from pathlib import Path

import pytest

from fse_codec import Status

HERE = Path(__file__).parent
surface = runpy.run_path(str(HERE / "surface.py"))
each_release = pytest.mark.parametrize("release", ["f6ceafa"])


def stored(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


@each_release
def test_every_name_takes_the_calls_that_it_took(release):
    now = surface["python_names"]()
    for name, old in stored(release, "python").items():
        assert name in now
        positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert all(parameter in now[name] for parameter in old), name
        assert all(new in old or new[2] != "required" for new in now[name]), name


@each_release
def test_every_flag_takes_what_it_took(release):
    now = surface["flags"]()
    for flag, old in stored(release, "flags").items():
        assert now[flag]["is_flag"] == old["is_flag"], flag
        assert not now[flag]["choices"] or set(old["choices"]) <= set(now[flag]["choices"]), flag


def test_a_status_has_gained_no_value():
    assert set(Status) == {"clean", "concealed", "synthesized", "inherited"}


def fields(value, path=""):
    """Each path with its JSON type. A null stands for any type, and so for none."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}", "present"
            yield from fields(inner, f"{path}.{key}")
    elif isinstance(value, list):
        yield path, "list"
        for inner in value:
            yield from fields(inner, f"{path}[]")
    elif value is not None:
        yield path, "number" if type(value) in (int, float) else type(value).__name__


@each_release
def test_every_report_has_the_fields_that_it_had(release, tmp_path):
    for name, report in surface["reports"](tmp_path).items():
        old = stored(release, name)
        assert report["version"] == old["version"] == 1
        assert set(fields(old)) - set(fields(report)) == set(), name
