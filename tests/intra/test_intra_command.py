import csv
import json
import re
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from shared_data import DATA, ROOT, SAMPLES, needs_data

from fse_codec.cli import main
from fse_codec.evaluation.intra_study.frames import read_luma


def run(*arguments):
    return CliRunner().invoke(main, ["intra", *map(str, arguments)], catch_exceptions=False)


def report(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def image(tmp_path):
    y, x = np.indices((45, 70))
    pixels = 128 + 60 * np.sin(0.5 * x) * np.cos(0.4 * y) + x
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(tmp_path / "in.png")
    return tmp_path / "in.png"


def test_open_loop_figures_of_the_sample_clip():
    result = report(SAMPLES / "bunny_h264.ts", "--frames", "0:2")
    figures = result["clip"]["open_loop"]
    assert [figures[name]["sse"] for name in ("dc", "h264", "hevc")] == [
        132719858,
        65060333,
        55138015,
    ]
    # FOFSE's choices depend on the processor's rounding.
    assert figures["fofse"]["mse"] == pytest.approx(213.35, rel=0.02)
    assert figures["hevc+fofse"]["energy_removed"] == pytest.approx(0.068, abs=0.004)
    assert figures["hevc+fofse"]["fofse_share"] == pytest.approx(0.184, abs=0.01)
    frames = [frame["open_loop"]["fofse"]["sse"] for frame in result["frames"]]
    assert sum(frames) == figures["fofse"]["sse"]


def test_closed_loop_figures_of_the_sample_clip():
    result = report(SAMPLES / "bunny_h264.ts", "--frames", "0", "--block", 16, "--closed-loop")
    closed_loop = result["clip"]["closed_loop"]
    anchor = closed_loop["curves"]["hevc"]
    assert [point["qp"] for point in anchor] == [22, 27, 32, 37]
    assert anchor[1]["bits_per_pixel"] == pytest.approx(0.7762, rel=0.01)
    assert anchor[1]["psnr_db"] == pytest.approx(38.07, abs=0.05)
    assert closed_loop["bd_rate_percent"] == pytest.approx(-2.68, abs=0.4)
    assert closed_loop["placebo_bd_rate_percent"] == pytest.approx(-1.15, abs=0.4)


def test_fofse_beats_the_anchor_and_the_placebo_in_a_quadtree(tmp_path):
    (luma,) = read_luma(str(SAMPLES / "bunny_h264.ts"), slice(0, 1))
    Image.fromarray(luma.plane[64:224, 128:384]).save(tmp_path / "crop.png")
    result = report(tmp_path / "crop.png", "--block", "auto", "--qp", 25, "--qp", 34)
    loop = result["clip"]["closed_loop"]
    # The lead is two points. On so small a picture, the processor's rounding can move it.
    assert loop["bd_rate_percent"] < min(loop["placebo_bd_rate_percent"], 0) - 1


@needs_data
def test_fofse_earns_its_place_on_the_standard_images():
    images = {path.stem: report(path)["clip"]["open_loop"] for path in (DATA / "images").iterdir()}
    assert images["lena"]["fofse"]["sse"] < 0.6 * images["lena"]["dc"]["sse"]
    assert np.mean([image["hevc+fofse"]["energy_removed"] for image in images.values()]) >= 0.07


@pytest.mark.parametrize("block", [8, "auto"])
def test_csv_adds_up_to_the_report(image, tmp_path, block):
    result = report(image, "--block", block, "--qp", 30, "--csv", tmp_path / "blocks.csv")
    rows = list(csv.DictReader((tmp_path / "blocks.csv").read_text().splitlines()))
    clip = result["clip"]
    assert (result["version"], len(rows)) == (1, 6 * 9)
    for name, figures in clip["open_loop"].items():
        for measure in ("sse", "satd"):
            assert sum(int(row[f"{name}_{measure}"]) for row in rows) == figures[measure]
    wins = np.mean([row["hevc+fofse_mode"] == "fofse" for row in rows])
    assert wins == pytest.approx(clip["open_loop"]["hevc+fofse"]["fofse_share"])
    bits = sum(float(row["qp30_hevc_bits"]) for row in rows)
    assert bits == pytest.approx(clip["closed_loop"]["curves"]["hevc"][0]["bits"], abs=0.5)


def test_the_rate_is_the_size_of_a_stream_that_decodes(image, tmp_path):
    result = report(image, "--block", "auto", "--closed-loop", "--streams", tmp_path / "streams")
    assert (result["block_size"], result["partition"], result["predictor"]) == (8, "quadtree", None)
    loop = result["clip"]["closed_loop"]
    assert list(loop["curves"]) == ["hevc", "hevc+fofse"]
    assert loop["bd_rate_percent"] < loop["placebo_bd_rate_percent"]
    for coder, curve in (loop["curves"] | {"hevc+placebo": loop["placebo_curve"]}).items():
        for point in curve:
            stream = tmp_path / "streams" / f"frame0-qp{point['qp']}-{coder}.fsei"
            assert point["bits"] == 8 * point["stream_bytes"] == 8 * stream.stat().st_size
            assert run(stream, "--decode", tmp_path / "out.png", "-y").exit_code == 0
            error = np.array(Image.open(tmp_path / "out.png"), int) - np.array(Image.open(image))
            assert 10 * np.log10(255**2 / np.mean(error**2)) == pytest.approx(point["psnr_db"])


def test_ten_bits_decode_to_their_own_values(tmp_path):
    np.full((9, 11), 900, "<u2").tofile(tmp_path / "a.yuv")
    raw = "--raw-size", "11x9", "--pixel-format", "gray10le"
    report(tmp_path / "a.yuv", *raw, "--qp", 0, "--streams", tmp_path)
    run(tmp_path / "frame0-qp0-hevc.fsei", "--decode", tmp_path / "out.png")
    assert np.array(Image.open(tmp_path / "out.png")).tolist() == [[900] * 11] * 9


def test_what_cannot_be_decoded(image, tmp_path):
    report(image, "--qp", 30, "--streams", tmp_path)
    stream, cut, out = tmp_path / "frame0-qp30-hevc.fsei", tmp_path / "cut", tmp_path / "out.png"
    cut.write_bytes(stream.read_bytes()[:-9])
    for arguments, message in [
        ((cut, "--decode", out), "cut: the stream is cut short"),
        ((image, "--decode", out), "not a stream"),
        ((tmp_path / "absent", "--decode", out), "no such file"),
        ((stream, "--decode", tmp_path / "out.jpg"), "should end in .png"),
        ((stream, "--decode", image), "already exists"),
        ((stream,), "decode it with --decode"),
        ((image, "--qp", 30, "--streams", tmp_path), "already exists"),
    ]:
        result = run(*arguments)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not out.exists()


def test_the_manuals_own_predictor(image, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (example,) = re.findall(
        r"```python\n(# mine.py.*?)```", (ROOT / "docs/intra.md").read_text(), re.S
    )
    (tmp_path / "mine.py").write_text(example)
    own = "--predictor", f"{tmp_path / 'mine.py'}:gradient"
    result = run(image, "--block", "auto", "--qp", 30, "--streams", tmp_path, *own)
    assert "HEVC + gradient" in result.stdout
    assert "FOFSE" not in result.stdout
    decode = tmp_path / "frame0-qp30-hevc+fofse.fsei", "--decode", tmp_path / "out.png"
    assert "--predictor" in run(*decode).stderr
    assert run(*decode, *own).exit_code == 0
    (tmp_path / "broken.py").write_text("def f(:")
    assert "SyntaxError" in run(image, "--predictor", f"{tmp_path / 'broken.py'}:f").stderr


def test_a_predictors_script_neither_spoils_the_json_nor_ends_the_run(image, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    script, own = tmp_path / "chatty.py", ("--predictor", f"{tmp_path / 'chatty.py'}:f")
    script.write_text("print('hi')\nf = lambda *_, **__: print('ho') or [[0] * 8] * 8\n")
    result = run(image, *own, "--json")
    assert json.loads(result.stdout)["predictor"] == "<lambda>"
    assert "hi\nho\n" in result.stderr
    script.write_text("import sys\nsys.exit(0)\n")
    result = run(image, *own)
    assert result.exit_code == 2
    assert "SystemExit: 0 (chatty.py, line 2)" in result.stderr


def test_the_csv_columns_keep_their_positions(image, tmp_path):
    report(image, "--qp", 30, "--qp", 35, "--csv", tmp_path / "blocks.csv")
    names = (tmp_path / "blocks.csv").read_text().splitlines()[0].split(",")
    assert names[33:45] == [
        f"qp{qp}_{coder}_{column}"
        for coder in ("hevc", "hevc+fofse")
        for qp in (30, 35)
        for column in ("mode", "bits", "sse")
    ]


def test_table_and_pictures(image, tmp_path):
    result = run(image, "--closed-loop", "--anchor", "h264", "--pictures", tmp_path / "out")
    assert "H.264 + FOFSE" in result.stdout
    assert "BD-rate of adding the placebo: " in result.stdout
    assert "BD-rate of adding FOFSE: -" in result.stdout
    pictures = {path.stem: np.array(Image.open(path), int) for path in (tmp_path / "out").iterdir()}
    assert {"modes", "rate-distortion", "partition"} < set(pictures)
    for name in ("fofse", "h264"):
        residual = np.array(Image.open(image)) - pictures[f"prediction-{name}"]
        assert np.array_equal(pictures[f"residual-{name}"], (128 + 2 * residual).clip(0, 255))


def test_a_flat_single_pixel_has_no_gain_and_no_bd_rate(tmp_path):
    Image.new("L", (1, 1), 128).save(tmp_path / "dot.png")
    clip = report(tmp_path / "dot.png", "--closed-loop", "--pictures", tmp_path)["clip"]
    assert clip["open_loop"]["fofse"]["gain_db"] is None
    assert clip["closed_loop"]["bd_rate_percent"] is None
    assert "undefined" in run(tmp_path / "dot.png", "--closed-loop").stdout


def test_nothing_is_overwritten_unasked(image, tmp_path):
    original, earlier = image.read_bytes(), tmp_path / "modes.png"
    earlier.write_text("mine")
    assert "also an input" in run(image, "--csv", image, "-y").stderr
    assert "already exists" in run(image, "--csv", earlier).stderr
    assert "already exists" in run(image, "--pictures", tmp_path).stderr
    assert "not a folder" in run(image, "--pictures", earlier).stderr
    assert (image.read_bytes(), earlier.read_text()) == (original, "mine")
    assert run(image, "--csv", earlier, "-y").exit_code == 0
    assert earlier.read_text().startswith("frame,y,x,")


def test_pictures_ask_for_the_plots_extra(image, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "fse_codec.evaluation.intra_study.pictures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "fse-codec[plots]" in run(image, "--pictures", tmp_path / "out").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--frames", "3:3"], "is empty"),
        (["--frames", "1-3"], "START:STOP"),
        (["--raw-size", "cif"], "WxH"),
        (["--pixel-format", "gray"], "needs --raw-size"),
        (["--block", "32", "--anchor", "h264"], "H.264 has no 32x32 modes"),
        (["--block", "auto", "--anchor", "h264"], "H.264 has no quadtree"),
        (["--streams", "out"], "needs --closed-loop"),
        (["--decode", "out.png", "--json"], "measures nothing"),
        (["--decode", "out.png", "--block", "8"], "measures nothing"),
        (["--predictor", "mine.py"], "FILE.py:FUNCTION"),
        (["--predictor", "absent.py:f"], "no such file"),
        (["--predictor", "absent_module:f"], "cannot load absent_module"),
        (["--predictor", "fse_codec.intra:f"], "has no function f"),
    ],
)
def test_bad_options(image, arguments, message):
    result = run(image, *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
