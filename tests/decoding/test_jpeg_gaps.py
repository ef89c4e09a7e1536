"""JPEG pictures with bytes missing, at known and at unknown places."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from streams import (
    Coded,
    assert_honest,
    decode,
    decode_with_gaps,
    encode,
    plain_decode,
    psnr,
    scene,
    statuses,
)

from fse_codec.bitstream.jpeg.layout import read_layout
from fse_codec.bitstream.zeros import zero_runs
from fse_codec.ffmpeg.frames import plane_samples

SIZE = 310, 230


@cache
def pictures(bars=0, size=SIZE, mode="RGB", **options):
    coded = []
    for index in range(3):
        image = scene("pan", index, size)
        image[:bars] = image[len(image) - bars :] = 0
        file = io.BytesIO()
        Image.fromarray(image).convert(mode).save(file, "JPEG", **{"quality": 90, **options})
        coded.append(Coded(file.getvalue(), index, index))
    return tuple(coded)


def spliced(coded, share, size, replacement=b""):
    data = coded[1].data
    at = int(len(data) * share)
    return [coded[0], replace(coded[1], data=data[:at] + replacement + data[at + size :]), coded[2]]


def wrong_outside_mask(picture, truth):
    errors = plane_samples(picture.frame, 0).astype(int) - plane_samples(truth, 0)
    return np.abs(errors[~picture.mask])


@pytest.mark.parametrize(
    "options",
    [
        {"restart_marker_rows": 1},
        {"restart_marker_blocks": 1},  # More than the eight intervals that markers count are lost.
        {"restart_marker_blocks": 7, "subsampling": 1, "optimize": True},
        {"restart_marker_rows": 1, "mode": "L"},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "replacement", [b"", bytes(1024), np.random.default_rng(0).bytes(1024)], ids=["", "0", "x"]
)
def test_the_rows_after_the_next_restart_marker_are_exact(options, replacement):
    coded = pictures(**options)
    clean, ours = (
        plain_decode(coded, "mjpeg"),
        decode(spliced(coded, 0.4, 1024, replacement), "mjpeg"),
    )
    assert statuses(ours) == ".C."
    assert_honest(ours, clean)
    assert not wrong_outside_mask(ours[1], clean[1]).any()
    assert ours[1].mask.mean() < 0.15
    assert ours[1].causes == ("zeroed_bytes" if replacement == bytes(1024) else "corrupt_data",)


@pytest.mark.parametrize("conceal", [True, False])
def test_restart_intervals_between_two_gaps_are_exact(conceal):
    coded = pictures(restart_marker_blocks=2)
    clean = plain_decode(coded, "mjpeg")
    ours = decode_with_gaps(coded, "mjpeg", {1: [(0.2, 1200), (0.6, 1200)]}, True, conceal=conceal)
    assert not wrong_outside_mask(ours[1], clean[1]).any()
    assert ours[1].mask.mean() < 0.2


@pytest.mark.parametrize("places", [[0.5], [0], [0.2, 0.6], [0.3, 0.99]], ids=str)
@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_the_pieces_after_known_gaps_come_back_without_restart_markers(places, subsampling):
    coded = pictures(subsampling=subsampling)
    first = read_layout(coded[1].data).scan_start / len(coded[1].data) + 1e-9
    gaps = {1: [(max(place, first), 1200) for place in places]}
    clean, ours = plain_decode(coded, "mjpeg"), decode_with_gaps(coded, "mjpeg", gaps, True)
    assert (statuses(ours), ours[1].causes) == (".C.", ("packet_loss",))
    assert ours[1].mask.mean() < 0.15 * len(places)
    assert wrong_outside_mask(ours[1], clean[1]).max() <= 3
    assert min(psnr([ours[1].frame], clean[1:2], plane) for plane in range(3)) > 36


def test_a_gap_at_an_unknown_place_is_found_by_the_previous_picture():
    coded = pictures()
    clean, ours = plain_decode(coded, "mjpeg"), decode(spliced(coded, 0.4, 1024), "mjpeg")
    assert statuses(ours) == ".C."
    assert not ours[1].mask[-32:].any()
    assert psnr([ours[1].frame], clean[1:2]) > 36


def test_the_first_picture_keeps_its_piece_after_a_gap():
    coded = pictures()
    ours = decode_with_gaps(coded, "mjpeg", {0: [(0.5, 600)]}, True)
    assert ours[0].mask.mean() < 0.15
    assert psnr([ours[0].frame], plain_decode(coded, "mjpeg")[:1]) > 22


def test_black_bars_are_no_damage_and_hide_none():
    coded = pictures(bars=144, size=(480, 352), optimize=True, quality=40)
    assert zero_runs(coded[1].data, 256)
    assert statuses(decode(coded, "mjpeg")) == "..."
    ours = decode(spliced(coded, 0.5, 512, bytes(512)), "mjpeg")
    assert (statuses(ours), ours[1].causes) == (".C.", ("zeroed_bytes",))


@pytest.mark.parametrize("ending", [bytes(900) + b"\xff\xd9", b"\xff\xd9" + bytes(900)])
def test_padding_is_no_damage(ending):
    padded = [replace(p, data=p.data[:-2] + ending) for p in pictures()]
    assert statuses(decode(padded, "mjpeg")) == "..."


def test_zeros_in_a_picture_of_ffmpeg():
    coded = encode("mjpeg", pix_fmt="yuvj422p", count=3)
    ours = decode(spliced(coded, 0.5, 512, bytes(512)), "mjpeg")
    assert (statuses(ours), ours[1].causes) == (".C.", ("zeroed_bytes",))
    assert not ours[1].mask[-16:].any()
