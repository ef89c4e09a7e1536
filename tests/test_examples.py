"""The examples of the docs, run as they stand."""

import re
import runpy
import shlex
import sys

import pytest
from clips import frames, run
from shared_data import ROOT, SAMPLES

import fse_codec

DOCS = ROOT / "docs"


@pytest.fixture
def example(monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(DOCS / "examples" / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run_example


@pytest.fixture(scope="module")
def statuses(damaged):
    with fse_codec.open(damaged) as video:
        return {f"{picture.frame.time:.2f}": picture.status for picture in video}


def test_pyav_loop(example, damaged, statuses):
    assert example("pyav_loop.py", damaged) == [f"{t} s {status}" for t, status in statuses.items()]


def test_trusted_frames(example, damaged, statuses):
    seen = [line.split()[0] for line in example("trusted_frames.py", damaged)]
    assert seen == [time for time, status in statuses.items() if status == "clean"]
    assert 0 < len(seen) < len(statuses)


def test_request_key_frame(example, clean, damaged, statuses):
    assert example("request_key_frame.py", clean) == []
    first = next(time for time, status in statuses.items() if status != "clean")
    assert example("request_key_frame.py", damaged)[0] == f"{first} s key frame requested"


def test_archive_on_dask(example, clean, damaged, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        inputs = clean, tmp_path / "missing.ts", damaged
        lines = example("archive_on_dask.py", cluster.scheduler_address, tmp_path, *inputs)
    assert "no such file" in lines[0]
    assert "concealed" in lines[1]
    assert [len(frames(path)) for path in tmp_path.iterdir()] == [24]


@pytest.mark.parametrize("path", sorted(DOCS.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_manual_shows_each_example_as_it_is(path):
    body = path.read_text().split("import fse_codec\n")[1].strip()
    assert body in (DOCS / "api.md").read_text()


def test_the_commands_in_the_manual_run(clean, damaged, tmp_path, monkeypatch):
    """Those that name a sample, with small clips standing in for the samples."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples").mkdir()
    for sample in SAMPLES.glob("*.ts"):
        (tmp_path / "samples" / sample.name).symlink_to(
            damaged if "damaged" in sample.name else clean
        )
    manual = (DOCS / "cli.md").read_text()
    commands = re.findall(r"^fse-codec ([^|*\n]*samples/[^|*\n]*)$", manual, re.MULTILINE)
    assert len(commands) >= 6
    for command in commands:
        result = run(*shlex.split(command, comments=True))
        assert result.exit_code in ((0, 1) if command.startswith(("probe", "compare")) else (0,))
