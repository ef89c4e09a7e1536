"""`decode` and `probe` as a user meets them: messages, reports, exit codes and mishaps."""

import json
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from clips import BUNNY, frames, refusal, run, same_pictures, start, succeed

from fse_codec.cli import SUMMARIES
from fse_codec.errors import WriteError
from fse_codec.evaluation.damage import lost_mask
from fse_codec.writing.files import new_output


def test_help_loads_neither_pyav_nor_numba():
    script = (
        "import sys; from fse_codec.cli import main; main(['--help'], standalone_mode=False);"
        "assert not {'av', 'numba'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    assert all(name.encode() in shown for name in SUMMARIES)


@pytest.mark.parametrize("name", SUMMARIES)
def test_every_command_has_help(name):
    assert f"Usage: fse-codec {name}" in succeed(name, "--help").stdout


def test_the_report_has_a_row_per_picture(damaged, tmp_path):
    result = succeed("decode", damaged, "-o", tmp_path / "a.mkv", "--report", tmp_path / "r.json")
    report = json.loads((tmp_path / "r.json").read_text())
    record = json.loads(Path(f"{damaged}.json").read_text())
    rows = report["pictures"]
    assert (report["version"], report["codec"], report["damaged"]) == (1, "h264", True)
    assert rows[0] == {
        "pts": 90_000,
        "pts_time": 1.0,
        "pict_type": "I",
        "status": "clean",
        "damaged_macroblocks": 0,
        "causes": [],
        "spread_macroblocks": 0,
    }
    lost = [lost_mask(record, index).sum() // 256 for index in range(24)]
    assert [row["damaged_macroblocks"] for row in rows] == lost
    in_ranges = [i for span in report["ranges"] for i in range(span["first"], span["last"] + 1)]
    assert in_ranges == [index for index, row in enumerate(rows) if row["status"] != "clean"]
    assert result.stdout == ""
    assert f"{report['summary']['concealed']} concealed" in result.stderr.splitlines()[-1]


def test_probe_tells_clean_damaged_and_unreadable_apart(clean, damaged, tmp_path):
    assert succeed("probe", clean).stdout == f"{clean}: 24 pictures, all clean\n"
    result = run("probe", damaged)
    assert result.exit_code == 1
    assert " s, pictures " in result.stdout.splitlines()[1]
    assert "no such file" in refusal("probe", tmp_path / "missing.ts")


def test_probe_prints_a_line_of_json_per_input(clean, damaged, tmp_path):
    result = run("probe", "--json", "-j", 2, clean, tmp_path / "missing.ts", damaged)
    first, second, third = map(json.loads, result.stdout.splitlines())
    assert result.exit_code == 2
    assert (first["damaged"], third["damaged"], len(third["pictures"])) == (False, True, 24)
    assert "no such file" in second["error"]


def test_nothing_is_overwritten_unasked(clean, tmp_path):
    source, output, link = tmp_path / "in.ts", tmp_path / "out.mkv", tmp_path / "link.ts"
    source.write_bytes(clean.read_bytes())
    output.write_text("precious")
    link.symlink_to(source)
    assert "pass -y" in refusal("decode", source, "-o", output)
    assert "also an input" in refusal("decode", source, "-yo", link)
    assert "also an input" in refusal("decode", source, "-yo", output, "--report", source)
    assert "written twice" in refusal("decode", source, "-yo", output, "--report", output)
    assert "no such file" in refusal("decode", tmp_path / "missing.ts", "-yo", output)
    assert "no encoder" in refusal("decode", source, "-yo", output, "--codec", "nonsense")
    assert (source.read_bytes(), output.read_text()) == (clean.read_bytes(), "precious")
    succeed("decode", source, "-yo", output)
    assert len(frames(output)) == 24
    assert sorted(tmp_path.iterdir()) == [source, link, output]


def test_the_file_behind_standard_input_is_not_overwritten(clean):
    with clean.open("rb") as file:
        said = start("decode", "-", "-yo", clean, stdin=file).communicate()[1]
    assert b"also an input" in said


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_ours(tmp_path):
    with pytest.raises(WriteError, match="meantime"), new_output(tmp_path / "a.txt") as draft:
        draft.write_text("ours")
        (tmp_path / "a.txt").write_text("theirs")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["ours", "theirs"]


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("a.xyz", "unknown"),
        ("a.wav", "not be a video"),
        ("a.png", "not be a video"),
        ("no/a.mkv", "no folder"),
    ],
)
def test_a_failed_start_leaves_no_file(output, cause, clean, tmp_path):
    assert cause in refusal("decode", clean, "-o", tmp_path / output)
    assert not list(tmp_path.iterdir())


def test_awkward_names_work(clean, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeed("decode", clean, "-o", "tcp:12:30 été 100%d.mp4")
    succeed("decode", "tcp:12:30 été 100%d.mp4", "-o", "pipe:1 {x}.mkv")
    assert len(frames(tmp_path / "pipe:1 {x}.mkv")) == 24


def test_it_works_between_two_pipes(clean, tmp_path):
    process = start("decode", "-", "-o", "-", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    video, said = process.communicate(clean.read_bytes())
    (tmp_path / "out.y4m").write_bytes(video)
    assert same_pictures(frames(tmp_path / "out.y4m"), frames(clean))
    assert said.endswith(b"standard input: 24 pictures, all clean -> standard output\n")


def test_a_closed_pipe_gives_one_line():
    with start("decode", BUNNY, "-o", "-", stdout=subprocess.PIPE) as process:
        process.stdout.read(100)
        process.stdout.close()
        (line,) = process.stderr.read().splitlines()
    assert line.endswith(b"cannot write standard output: the reader closed the pipe")
    assert process.returncode == 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_gives_one_line(clean):
    line = refusal("decode", clean, "-o", "/dev/full", "--output-format", "matroska")
    assert line.endswith("cannot write /dev/full: No space left on device")
    with Path("/dev/full").open("wb") as full:
        said = start("probe", clean, "--json", stdout=full).communicate()[1]
    assert said == b"Error: No space left on device\n"


@pytest.mark.parametrize(("source", "kept"), [(BUNNY, 0), ("-", 1)], ids=["file", "live"])
def test_when_space_runs_out_only_a_live_recording_is_kept(source, kept, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    process = start(
        "decode", source, "-o", tmp_path / "a.y4m", stdin=subprocess.PIPE, preexec_fn=limit
    )
    (line,) = process.communicate(BUNNY.read_bytes())[1].decode().splitlines()
    assert "File too large" in line
    assert [path.name in line for path in tmp_path.iterdir()] == [True] * kept


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_finishes_a_playable_file(number, clean, tmp_path):
    output, data = tmp_path / "out.mp4", clean.read_bytes()
    with start("decode", "-", "-o", output, stdin=subprocess.PIPE, bufsize=0) as process:
        with suppress(BrokenPipeError):
            while not any(path.stat().st_size for path in tmp_path.iterdir()):
                process.stdin.write(data)
            process.send_signal(number)
            while True:
                process.stdin.write(data)
        summary = process.stderr.read().decode().splitlines()[-1]
    assert process.returncode == 130
    assert f"{len(frames(output))} pictures" in summary
    assert "interrupted" in summary
