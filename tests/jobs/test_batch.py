import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

from clips import frames, refusal, run, samples
from shared_data import SAMPLES

import fse_codec


def test_one_bad_file_does_not_stop_the_rest(clean, damaged, tmp_path):
    (bad := tmp_path / "bad.ts").write_text("not video")
    result = run(
        "decode", clean, bad, damaged, "-j2", "-o", tmp_path / "{stem}.mp4", "--report", tmp_path
    )
    assert result.exit_code == 2
    assert f"Error: {bad} is not a video file" in result.stderr
    assert len(frames(tmp_path / "clean.mp4")) == len(frames(tmp_path / "damaged.mp4")) == 24
    assert json.loads((tmp_path / "damaged.json").read_text())["damaged"]
    assert not (tmp_path / "bad.mp4").exists()


def test_clashing_names_are_refused_before_any_work(clean, tmp_path):
    (twin := tmp_path / "clean.mkv").write_text("another input")
    assert "{stem}" in refusal("decode", clean, twin, "-o", tmp_path / "out.mkv")
    assert "written twice" in refusal("decode", clean, twin, "-o", tmp_path / "{stem}.mp4")
    assert "also an input" in refusal("decode", clean, twin, "-yo", tmp_path)
    assert list(tmp_path.iterdir()) == [twin]


def check_executor(executor, clean, damaged, folder):
    inputs = [damaged, folder / "missing.ts", clean]
    reports = fse_codec.process_files(inputs, folder / "{stem}.mkv", executor=executor)
    assert [report.input for report in reports] == list(map(str, inputs))
    assert [(bool(r.error), r.damaged) for r in reports] == [
        (False, True),
        (True, False),
        (False, False),
    ]
    assert len(reports[0].to_dict()["pictures"]) == len(frames(reports[0].output)) == 24


def test_without_an_executor(clean, damaged, tmp_path):
    check_executor(None, clean, damaged, tmp_path)


def test_in_other_processes(clean, damaged, tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        check_executor(executor, clean, damaged, tmp_path)


def test_decoders_in_threads_give_what_they_give_alone():
    def decode(path):
        with fse_codec.open(path, preset="fast") as video:
            return [(p.frame.pts, p.status, hash(samples(p.frame)), p.mask.sum()) for p in video]

    paths = sorted(SAMPLES.glob("*_damaged.ts"))
    with ThreadPoolExecutor(2 * len(paths)) as threads:
        together = list(threads.map(decode, paths * 2))
    assert together == [decode(path) for path in paths] * 2
    assert all(any(damaged_pixels for *_, damaged_pixels in pictures) for pictures in together)


def test_an_unexpected_exception_keeps_its_traceback(clean, monkeypatch):
    (expected,) = fse_codec.process_files([clean.with_name("absent.ts")])
    monkeypatch.setattr("fse_codec.jobs.report.Report.add", lambda *_: 1 / 0)
    (report,) = fse_codec.process_files([clean])
    assert "unexpected ZeroDivisionError" in report.error
    assert "job.py" in report.to_dict()["traceback"]
    assert expected.error
    assert expected.traceback is None
