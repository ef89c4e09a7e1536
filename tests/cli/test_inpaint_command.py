"""`fse-codec inpaint`, on files as people save them."""

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from fse_codec import extrapolate
from fse_codec.cli import main
from fse_codec.evaluation.images import Still, read_image, read_mask, write_image

HOLE = np.pad(np.ones((6, 9), bool), ((7, 11), (12, 11)))
WHITE = HOLE * np.uint8(255)
BLACK = np.zeros_like(WHITE)
NOISE = np.random.default_rng(0).random((*HOLE.shape, 4))
PHOTO = (NOISE[..., :3] * 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(PHOTO).save("photo.png")
    Image.fromarray(WHITE).save("mask.png")


def inpaint(arguments):
    return CliRunner().invoke(main, ["inpaint", *arguments.split()], catch_exceptions=False)


def layers(*planes):
    return Image.fromarray(np.dstack(planes))


def with_palette(indices, palette, **info):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(palette)
    image.info.update(info)
    return image


MASK_FILES = {
    "one-bit.png": Image.fromarray(HOLE),
    "zero-one.png": Image.fromarray(WHITE // 255),
    "sixteen-bit.png": Image.fromarray(HOLE * np.uint16(65535)),
    "ringing.jpg": Image.fromarray(WHITE),
    "white-first-palette.png": with_palette(~HOLE, [255, 255, 255, 0, 0, 0]),
    "transparent-palette.gif": with_palette(HOLE, [255, 255, 255, 0, 0, 0], transparency=0),
    "red-on-black.bmp": layers(WHITE, BLACK, BLACK),
    "opaque.png": layers(WHITE, WHITE, WHITE, ~BLACK),
    "black-paint.png": layers(BLACK, BLACK, BLACK, WHITE),
    "faint-paint.png": layers(~BLACK, WHITE // 3),
    "transparent-margin.png": layers(WHITE, np.pad(~BLACK[2:], ((2, 0), (0, 0)))),
}


@pytest.mark.parametrize("name", MASK_FILES)
def test_mask_files(name, tmp_path):
    MASK_FILES[name].save(name)
    np.testing.assert_array_equal(read_mask(tmp_path / name), HOLE)


def test_a_soft_edge_belongs_to_the_hole_whether_painted_or_erased(tmp_path):
    alpha = WHITE.copy()
    alpha[7] //= 20
    layers(PHOTO, alpha).save("painted.png")
    layers(PHOTO, ~alpha).save("erased.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "painted.png"), HOLE)
    np.testing.assert_array_equal(read_mask(tmp_path / "erased.png", invert=True), HOLE)


def test_grow_widens_the_mask_on_every_side():
    assert f"filled {10 * 13} of" in inpaint("photo.png mask.png -o out.png --grow 2").stdout


@pytest.mark.parametrize(
    ("suffix", "dtype", "channels"),
    [
        *((".png", "u1", channels) for channels in (0, slice(2), slice(3), slice(4))),
        *((suffix, "u2", 0) for suffix in (".png", ".tif", ".pgm")),
        *((suffix, "u2", slice(3)) for suffix in (".png", ".tif", ".ppm")),
        *((suffix, "u2", slice(4)) for suffix in (".png", ".tif")),
        (".webp", "u1", slice(4)),
        (".tif", "f4", 0),
        (".npy", "f8", slice(3)),
    ],
)
def test_depth_channels_and_known_pixels_survive(suffix, dtype, channels, tmp_path):
    pixels = (NOISE[..., channels] * (255 if dtype == "u1" else 65535)).astype(dtype)
    write_image(tmp_path / f"in{suffix}", Still(pixels))
    result = inpaint(f"in{suffix} mask.png -o out{suffix}")
    assert "filled 54 of 768 pixels" in result.stdout
    assert "lossy" not in result.stderr
    written = read_image(tmp_path / f"out{suffix}").pixels
    np.testing.assert_array_equal(written, extrapolate(pixels, HOLE), strict=True)


def test_invert_and_settings_reach_the_extrapolator():
    Image.fromarray(~WHITE).save("inverse.png")
    inpaint(
        "photo.png inverse.png -o out.png --invert --preset paper --gamma 0.4 --rho 0.7 "
        "--iterations 9 --fft-size 32 --support 6"
    )
    expected = extrapolate(
        PHOTO, HOLE, "paper", gamma=0.4, rho=0.7, iterations=9, fft_size=32, support=6
    )
    np.testing.assert_array_equal(Image.open("out.png"), expected)


def test_the_mask_applies_to_the_upright_picture_and_the_profile_is_kept():
    exif = Image.Exif()
    exif[0x0112] = 6  # Orientation: turn clockwise to view
    Image.fromarray(np.rot90(PHOTO)).save("turned.png", exif=exif, icc_profile=b"profile")
    inpaint("turned.png mask.png -o out.png")
    with Image.open("out.png") as written:
        np.testing.assert_array_equal(written, extrapolate(PHOTO, HOLE))
        assert written.info["icc_profile"] == b"profile"


def test_a_lossy_output_gets_a_warning():
    assert ".jpg is lossy" in inpaint("photo.png mask.png -o out.jpg").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("photo.png small.png -o out.png", "small.png is 5x4, but photo.png is 32x24"),
        ("photo.png full.png -o out.png", "covers the whole image"),
        ("absent.png mask.png -o out.png", "absent.png does not exist"),
        ("text.png mask.png -o out.png", "text.png is not an image"),
        ("cut.png mask.png -o out.png", "cannot read cut.png"),
        ("pages.tif mask.png -o out.png", "several frames"),
        ("deep.png mask.png -o out.webp", "cannot hold 1-channel uint16"),
        ("rgba.png mask.png -o out.jpg", "cannot hold 4-channel"),
        ("photo.png mask.png -o out.ico", "cannot hold"),
        ("photo.png mask.png -o out.what", "image format"),
        ("photo.png mask.png -o photo.png -y", "also an input"),
        ("photo.png mask.png -o small.png", "already exists"),
        ("photo.png mask.png -o out.png --rho 2", "rho must be"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(arguments, cause, tmp_path):
    Image.new("L", (5, 4)).save("small.png")
    Image.fromarray(~BLACK).save("full.png")
    Image.fromarray(HOLE * np.uint16(999)).save("deep.png")
    layers(PHOTO, WHITE).save("rgba.png")
    layers(PHOTO).save("pages.tif", save_all=True, append_images=[layers(PHOTO)])
    (tmp_path / "text.png").write_text("words")
    (tmp_path / "cut.png").write_bytes((tmp_path / "photo.png").read_bytes()[:300])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = inpaint(arguments)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
