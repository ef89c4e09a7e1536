"""`Picture.spread`: where made-up pixels have gone."""

import numpy as np
import pytest
from streams import (
    decode,
    drop_pictures,
    drop_slice,
    edit_slice,
    encode,
    frames_of,
    plain_decode,
    same,
)

from fse_codec.decoding import tracer
from fse_codec.ffmpeg.frames import plane_samples

SLICED = {"h264": "slices=4", "hevc": "slices=4:ctu=16", "mpeg2video": ""}


def assert_covers_the_errors(pictures, clean):
    wrong = covered = 0
    for picture, frame in zip(pictures, clean, strict=True):
        depth = frame.format.components[0].bits
        error = plane_samples(picture.frame, 0) - plane_samples(frame, 0).astype(int)
        visible = np.abs(error) > 8 << depth - 8
        wrong, covered = wrong + visible.sum(), covered + (visible & picture.spread).sum()
        assert picture.spread[picture.mask].all()
        assert picture.status != "clean" or not picture.spread.any()
    assert covered >= 0.99 * wrong > 0


@pytest.mark.parametrize(
    ("codec", "pix_fmt", "b"),
    [("h264", "yuv420p", 0), ("h264", "yuv420p10le", 2), ("hevc", "yuv420p", 2),
     ("mpeg2video", "yuv420p", 2)],
)  # fmt: skip
def test_it_covers_the_errors_and_leaves_the_rest(codec, pix_fmt, b):
    """The damage lies in the fourth group, so the second decoder starts in mid-stream."""
    stream = encode(codec, SLICED[codec], count=50, b=b, pix_fmt=pix_fmt, size=(192, 120))
    pictures = decode(drop_slice(stream, codec, 39, 1), codec, track_spread=True)
    assert_covers_the_errors(pictures, plain_decode(stream, codec))
    last = pictures[45]
    assert last.status == "inherited"
    assert last.spread.shape == (120, 192)
    assert 0 < last.spread_macroblocks < 0.6 * 12 * 8


def test_tracking_changes_no_pixel_and_without_it_the_whole_picture_is_in_doubt():
    damaged = drop_slice(encode("h264", "slices=4"), "h264", 3, 1)
    tracked, plain = decode(damaged, "h264", track_spread=True), decode(damaged, "h264")
    assert all(map(same, frames_of(tracked), frames_of(plain)))
    assert [p.spread_macroblocks for p in plain] == [96 * (p.status != "clean") for p in plain]


def test_an_intra_refresh_washes_it_out():
    stream = encode("h264", "intra-refresh=1", count=40)
    pictures = decode(drop_pictures(stream, 11), "h264", track_spread=True)
    assert_covers_the_errors(pictures, plain_decode(stream, "h264"))
    counts = [p.spread_macroblocks for p in pictures if p.status == "inherited"]
    assert counts[0] >= 80
    assert counts[-1] < 30


def test_garbage_that_was_kept_is_part_of_it():
    stream = encode("h264", "slices=4")
    damaged = edit_slice(stream, "h264", 12, 2, lambda u: u[:200] + b"\x5a\xa5" + u[202:])
    assert_covers_the_errors(
        decode(damaged, "h264", track_spread=True), plain_decode(stream, "h264")
    )


def test_clean_video_is_decoded_once(monkeypatch):
    monkeypatch.delattr(tracer.Tracer, "_decode")
    pictures = decode(encode("hevc", SLICED["hevc"], count=50, b=2, size=(192, 120)), "hevc",
                      track_spread=True)  # fmt: skip
    assert [picture.spread_macroblocks for picture in pictures] == [0] * 50


def test_a_group_longer_than_the_backlog_is_followed(monkeypatch):
    stream = encode("h264", "slices=4")
    damaged = drop_slice(stream, "h264", 8, 1)
    expected = decode(damaged, "h264", track_spread=True)
    monkeypatch.setattr(tracer, "_LONGEST_BACKLOG", 2)
    for one, other in zip(decode(damaged, "h264", track_spread=True), expected, strict=True):
        assert np.array_equal(one.spread, other.spread)
