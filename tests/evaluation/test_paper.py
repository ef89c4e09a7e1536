"""The baselines, and `fse-codec paper`."""

import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import fft, ndimage
from shared_data import DATA, needs_data

from fse_codec.cli import main
from fse_codec.evaluation import paper as paper_package
from fse_codec.evaluation.images import read_grey
from fse_codec.evaluation.paper import baselines, losses
from fse_codec.evaluation.paper.losses import HOLE
from fse_codec.evaluation.paper.methods import METHODS

NOISE = np.random.default_rng(0).uniform(0, 255, (1, 48, 48))


def concealed(method):
    window = NOISE[0].copy()
    window[HOLE] = method(NOISE)[0]
    return window


def paper(*arguments):
    return CliRunner().invoke(main, ["paper", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.indices((81, 130))
    Image.fromarray((128 + 90 * np.sin(0.3 * x + 0.2 * y)).astype(np.uint8)).save("waves.png")
    return "waves.png"


def test_the_grid_has_the_papers_81_blocks():
    assert losses.positions((512, 512)) == [
        (y, x) for y in range(48, 433, 48) for x in range(48, 433, 48)
    ]


@pytest.mark.parametrize("name", METHODS)
def test_no_method_reads_the_hole(name):
    damaged = NOISE.copy()
    damaged[:, *HOLE] = np.nan
    conceal = METHODS[name].conceal
    np.testing.assert_allclose(conceal(damaged), conceal(NOISE), equal_nan=False)


def test_maximally_smooth_solves_laplace():
    curvature = ndimage.laplace(concealed(baselines.maximally_smooth))
    np.testing.assert_allclose(curvature[HOLE], 0, atol=1e-9)


def test_dct_interpolation_leaves_no_high_coefficients():
    spectrum = fft.dctn(concealed(baselines.dct_interpolation)[15:33, 15:33])
    np.testing.assert_allclose(spectrum[2:, 2:], 0, atol=1e-6)


@pytest.mark.parametrize("method", [baselines.convex_projections, baselines.sequential])
@pytest.mark.parametrize("direction", [(0, 1), (1, 0), (1, 1), (1, -1)])
def test_directional_methods_continue_stripes_better_than_smoothing(method, direction):
    stripes = 128 + 80 * np.sin(np.tensordot(direction, np.indices((1, 48, 48))[1:], 1) * np.pi / 6)
    smooth = losses.psnr(baselines.maximally_smooth(stripes), stripes[:, *HOLE])
    assert losses.psnr(method(stripes), stripes[:, *HOLE]) > smooth + 1


@needs_data
@pytest.mark.parametrize(
    ("column", "name"), [*enumerate(["lena.tif", "peppers.png", "baboon.png"])]
)
def test_the_published_table_is_reproduced(column, name):
    windows = losses.cut_windows(read_grey(DATA / "images" / name))
    for method in map(METHODS.get, ("smooth", "fse", "ofse", "fofse")):
        score = losses.psnr(method.conceal(windows), windows[:, *HOLE])
        assert score == pytest.approx(method.published_psnr[column], abs=0.5), method.title


def test_the_command_writes_the_table_the_figures_and_the_plots(image, tmp_path):
    result = paper(image, "-o", "out")
    folder = tmp_path / "out"
    assert (folder / "table.md").read_text() == result.stdout
    report = json.loads((folder / "results.json").read_text())
    (waves,) = report["images"]
    assert (report["version"], waves["blocks"], list(waves["methods"])) == (1, 2, list(METHODS))
    assert f"{waves['methods']['fofse']['psnr']:.2f}" in result.stdout
    assert sum(waves["ofse_factor"]["shares"]) == pytest.approx(1, abs=0.01)
    assert report["operations"]["fofse"]["MUL"] == 7_372_704
    assert [read_grey(path).std() > 5 for path in folder.glob("*.png")] == [True] * 5
    assert "already exists" in paper(image, "-o", "out").stderr


def test_without_matplotlib_only_the_plots_are_missing(image, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    monkeypatch.delitem(sys.modules, f"{paper_package.__name__}.plots", raising=False)
    monkeypatch.delattr(paper_package, "plots", raising=False)
    assert "fse-codec[plots]" in paper(image).stderr
    assert json.loads(paper(image, "--no-files", "--json").stdout)["version"] == 1
    assert [path.name for path in tmp_path.iterdir()] == [image]


def test_a_black_image_gives_finite_figures(tmp_path):
    Image.new("L", (90, 90)).save(tmp_path / "black.png")
    (black,) = json.loads(paper(tmp_path / "black.png", "--no-files", "--json").stdout)["images"]
    assert {method["psnr"] for method in black["methods"].values()} == {100}


def test_a_small_image_is_refused(tmp_path):
    Image.new("L", (200, 80)).save(tmp_path / "small.png")
    assert "at least 81 pixels" in paper(tmp_path / "small.png", "--no-files").stderr
