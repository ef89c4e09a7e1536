"""Lost slices are found exactly, and repaired in the decoder's own reference pictures."""

import json

import numpy as np
import pytest
from shared_data import SAMPLES
from streams import (
    as_shown,
    assert_honest,
    decode,
    drop_slice,
    encode,
    frames_of,
    plain_decode,
    plain_read,
    psnr,
    statuses,
)

import fse_codec
from fse_codec.evaluation.damage import lost_mask
from fse_codec.ffmpeg.frames import plane_samples


def rows(mask):
    assert (mask.any(axis=1) == mask.all(axis=1)).all()
    found = np.flatnonzero(mask.any(axis=1))
    return found[0], found[-1] + 1


@pytest.mark.parametrize(
    ("codec", "params", "options", "number", "expected"),
    [
        ("h264", "slices=4", {}, 1, (32, 64)),
        ("h264", "slices=4", {}, 0, (0, 32)),
        ("h264", "slices=4:cabac=0", {"b": 2}, 2, (64, 96)),
        ("h264", "slices=4", {"size": (182, 118)}, 3, (96, 118)),
        ("h264", "slices=4:interlaced=1", {}, 1, (32, 64)),
        ("h264", "slices=4", {"pix_fmt": "yuv422p10le"}, 1, (32, 64)),
        ("h264", "slices=4", {"pix_fmt": "yuv444p"}, 1, (32, 64)),
        ("h264", "slices=4", {"pix_fmt": "gray"}, 1, (32, 64)),
        ("hevc", "slices=4:ctu=32", {"b": 2}, 2, (64, 96)),
        ("hevc", "slices=4:ctu=32", {"b": 2}, 0, (0, 32)),
        ("hevc", "slices=4:ctu=32", {"pix_fmt": "yuv420p10le", "size": (200, 120)}, 3, (96, 120)),
        ("hevc", "slices=4:ctu=32", {"pix_fmt": "gray12le"}, 1, (32, 64)),
        ("mpeg2video", "", {"b": 2}, 3, (48, 64)),
        (
            "mpeg2video",
            "",
            {"pix_fmt": "yuv422p", "options": (("flags", "+ildct+ilme"),)},
            0,
            (0, 16),
        ),
    ],
)
def test_the_mask_is_the_lost_slice_and_the_repair_is_close(
    codec, params, options, number, expected
):
    coded = encode(codec, params, **options)
    clean, pictures = plain_decode(coded, codec), decode(drop_slice(coded, codec, 6, number), codec)
    assert_honest(pictures, clean)
    assert [i for i, picture in enumerate(pictures) if picture.status == "concealed"] == [6]
    assert rows(pictures[6].mask) == expected
    assert statuses(pictures)[7:] == "i" * 5 + "." * 12
    for plane in range(len(clean[0].planes)):
        assert psnr([pictures[6].frame], [clean[6]], plane) > 33


def test_a_slice_that_starts_in_mid_row_is_masked_by_the_macroblock():
    pictures = decode(drop_slice(encode("h264", "slice-max-mbs=17"), "h264", 5, 2), "h264")
    assert np.flatnonzero(pictures[5].mask[::16, ::16]).tolist() == list(range(34, 51))
    assert pictures[5].damaged_macroblocks == 17


def test_damage_to_a_picture_that_is_no_reference_goes_no_further():
    coded = encode("h264", "slices=4:b-pyramid=none", b=2)
    assert statuses(decode(drop_slice(coded, "h264", 4, 1), "h264")) == "....C" + "." * 19


@pytest.mark.parametrize("params", ["open-gop=1", "intra-refresh=1"])
def test_pictures_are_clean_again_after_a_recovery_point(params):
    coded = encode("h264", f"slices=4:{params}", count=48, b=2 * params.startswith("open"))
    pictures = decode(drop_slice(coded, "h264", 6, 1), "h264")
    assert_honest(pictures, plain_decode(coded, "h264"))
    assert statuses(pictures).endswith("." * 20)


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2video"])
def test_the_first_picture_is_concealed_from_itself(codec):
    coded = encode(codec, {"h264": "slices=8", "hevc": "slices=8:ctu=16"}.get(codec, ""))
    pictures = decode(drop_slice(coded, codec, 0, 3), codec)
    assert rows(pictures[0].mask) == (48, 64)
    assert psnr([pictures[0].frame], plain_decode(coded, codec)[:1]) > 29


def test_a_scene_cut_is_not_filled_from_the_old_scene():
    old, new = (
        encode("h264", "slices=8", count=12, source="still"),
        encode("h264", "slices=8", count=12),
    )
    pictures = decode(old + drop_slice(new, "h264", 0, 3), "h264")
    assert psnr([pictures[12].frame], plain_decode(new, "h264")[:1]) > 29


def test_later_pictures_are_predicted_from_the_repair():
    coded = encode("h264", "slices=4")
    damaged, clean = drop_slice(coded, "h264", 4, 1), plain_decode(coded, "h264")
    ours = frames_of(decode(damaged, "h264"))
    unrepaired = frames_of(decode(damaged, "h264", conceal=False))  # The hole repeats picture 3.
    assert psnr(ours[8:9], clean[8:9]) > psnr(unrepaired[8:9], clean[8:9]) + 6


def test_fields_are_concealed_apart():
    coded = encode("h264", "slices=4:interlaced=1", source="combed")
    picture = decode(drop_slice(coded, "h264", 0, 1), "h264")[0]
    hole = plane_samples(picture.frame, 0)[32:64]
    assert hole[::2].mean() - hole[1::2].mean() > 60


def test_the_h264_sample_has_exactly_the_recorded_holes():
    record = json.loads((SAMPLES / "bunny_h264_damaged.ts.json").read_text())
    with fse_codec.open(SAMPLES / "bunny_h264_damaged.ts") as video:
        for index, picture in enumerate(video):
            assert np.array_equal(picture.mask, lost_mask(record, index))
    assert index == 47


@pytest.mark.parametrize(
    ("name", "preset", "floor", "lead"),
    [
        ("bunny_h264", "fast", 37.9, 2.8),
        ("bunny_h264", "balanced", 38.8, 3.8),
        ("bunny_h264", "best", 38.8, 3.8),
        ("cockatoo_hevc", "balanced", 25.8, 7),
        ("bunny_mpeg2_tone", "balanced", 47, 6.7),
    ],
)
def test_the_samples_keep_their_quality(name, preset, floor, lead):
    clean, damaged = plain_read(SAMPLES / f"{name}.ts"), SAMPLES / f"{name}_damaged.ts"
    with fse_codec.open(damaged, preset=preset) as video:
        pictures = list(video)
    assert_honest(pictures, clean)
    ours = psnr(frames_of(pictures), clean)
    assert ours > floor
    assert ours > psnr(as_shown(plain_read(damaged), clean), clean) + lead
