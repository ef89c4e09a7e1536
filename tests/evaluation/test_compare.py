import io
import json
import os
import re
import shutil

import av
import numpy as np
import pytest
from clips import BUNNY, frames, make_clip, refusal, run, succeed
from PIL import Image

import fse_codec
from fse_codec.evaluation.comparison import compare, render_page
from fse_codec.evaluation.comparison.quality import luma, measure
from fse_codec.evaluation.damage import Damage, Kind, damage_file


def psnr(decoded, reference):
    a, b = (
        np.array([f.to_ndarray()[: f.height] for f in clip], float) for clip in (decoded, reference)
    )
    return 10 * np.log10(255**2 / np.mean((a - b) ** 2))


def test_the_measures_are_scikit_images():
    metrics = pytest.importorskip("skimage.metrics")
    a, b = (luma(frame, (640, 360)) for frame in frames(BUNNY)[:4:3])
    ssim = metrics.structural_similarity(
        a, b, data_range=1, gaussian_weights=True, use_sample_covariance=False
    )
    assert measure(a, b).ssim == pytest.approx(ssim, abs=1e-4)
    assert measure(a, b).psnr == pytest.approx(metrics.peak_signal_noise_ratio(a, b), abs=1e-4)


def test_the_json_scores_both_decoders(clean, damaged):
    result = json.loads(succeed("compare", damaged, "--reference", clean, "--json").stdout)
    with fse_codec.open(damaged) as video:
        ours = psnr([picture.frame for picture in video], frames(clean))
    with av.open(str(damaged)) as container:
        container.streams.video[0].codec_context.thread_type = "NONE"
        theirs = psnr(container.decode(video=0), frames(clean))
    assert (result["version"], len(result["pictures"])) == (1, 24)
    assert result["fse_codec"]["psnr"] == pytest.approx(ours, abs=0.01)
    assert result["ffmpeg"]["psnr"] == pytest.approx(theirs, abs=0.01)
    assert result["gain"] == pytest.approx(ours - theirs, abs=0.01)


def test_a_threshold_fails_the_job(clean, damaged):
    succeed("compare", damaged, "--reference", clean, "--min-psnr", 20, "--min-gain", -20)
    for option in ("--min-psnr", "--min-gain"):
        result = run("compare", damaged, "--reference", clean, option, 90)
        assert result.exit_code == 1
        assert "below 90 dB" in result.stderr
    assert "need --reference" in run("compare", damaged, "--min-gain", 1).stderr


def test_lost_pictures_do_not_shift_the_rest_even_across_containers(tmp_path):
    options = {"x264-params": "keyint=6:bframes=0:scenecut=0"}
    clean = make_clip(tmp_path / "a.mkv", count=30, options=options)
    record = damage_file(clean, tmp_path / "a.ts", Damage(Kind.PICTURES, rate=0.1, seed=3))
    result = compare(tmp_path / "a.ts", clean)
    assert result.withheld["ffmpeg"] >= len(record["hits"]) > 0
    assert "picture withheld" in render_page(result)
    untouched = [moment for moment in result.moments[10:] if moment.status == "clean"]
    assert {quality.mse for m in untouched for quality in m.quality.values()} == {0}


def test_a_late_start_is_matched_by_the_clock(clean, tmp_path):
    with av.open(str(clean)) as container:
        second_key = [packet.pos for packet in container.demux(video=0) if packet.is_keyframe][1]
    (tmp_path / "late.ts").write_bytes(clean.read_bytes()[second_key - 2 * 188 :])
    assert "same start?" in succeed("compare", tmp_path / "late.ts", "--reference", clean).stderr
    result = compare(tmp_path / "late.ts", clean, same_clock=True)
    assert [moment.status for moment in result.moments] == ["withheld"] * 12 + ["clean"] * 12
    assert result.moments[-1].quality["fse_codec"].mse == 0


def test_the_page_needs_no_reference_and_no_other_file(damaged, tmp_path):
    assert "also an input" in refusal("compare", damaged, "--html", damaged, "-y")
    succeed("compare", damaged, "--html", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert "PSNR" not in page


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium or chromedriver is not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "window-size=1200,1600"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags, f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_the_page_works_in_a_browser_and_shows_names_as_text(browser, clean, tmp_path):
    markup = '<img src=x onerror="document.title=1"> $title &amp;'
    source = tmp_path / f"{markup}.mkv"
    with av.open(str(clean)) as film, av.open(str(tmp_path / "titled.mkv"), "w") as output:
        output.metadata["title"] = f"</dd>{markup}"
        stream = output.add_stream_from_template(film.streams.video[0], opaque=True)
        for packet in filter(lambda packet: packet.size, film.demux(video=0)):
            packet.stream = stream
            output.mux(packet)
    damage_file(tmp_path / "titled.mkv", source, Damage(rate=0.1))
    succeed("compare", source, "--reference", clean, "--html", tmp_path / "page.html")

    browser.get((tmp_path / "page.html").as_uri())

    def find(selector):
        return browser.find_element("css selector", selector)

    def look():
        return np.array(Image.open(io.BytesIO(find(".stack").screenshot_as_png)), float)

    assert find("h1").text == str(source)
    assert browser.title.startswith(str(source))
    assert f"</dd>{markup}" in find("dl").text
    assert len(browser.find_elements("css selector", "svg polyline")) == 2
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth == 96)")
    views = []
    for key in ("\ue011", "\ue010"):  # Home and End.
        find(".stack input").send_keys(key)
        views.append(look()[4:-4, 4:-4])
    assert not np.array_equal(*views)
    assert not find(".stack .mask").is_displayed()
    find(".show-mask").click()
    assert find(".stack .mask").is_displayed()
    assert browser.get_log("browser") == []
