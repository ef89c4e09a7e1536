"""`Video.seek` gives the very pictures that reading from the start does."""

import io

import pytest
from streams import drop_slice, encode, frames_of, mux, read, same, statuses

import fse_codec


@pytest.mark.parametrize(
    ("codec", "params", "format"),
    [
        ("h264", "", "mp4"),
        ("h264", "open-gop=1", "matroska"),
        ("h264", "open-gop=1", "mpegts"),
        ("h264", "", "h264"),
        ("hevc", "", "mp4"),
        ("hevc", "", "mpegts"),
        ("mpeg2video", "", "mpeg"),
    ],
)
@pytest.mark.parametrize("is_path", [True, False])
def test_any_picture_can_be_sought(codec, params, format, is_path, tmp_path):
    data = mux(encode(codec, params, count=96, b=2), codec, format)
    (path := tmp_path / "in").write_bytes(data)
    expected = read(data)
    with fse_codec.open(path if is_path else io.BytesIO(data)) as video:
        pictures = iter(video)
        for number in (70, 11, 12, 13, 50, 0, 47, 93):
            video.seek(number / 25)
            picture = next(pictures)
            assert same(picture.frame, expected[number].frame), number
            assert (picture.status, picture.frame.pts) == ("clean", expected[number].frame.pts)
        assert len(list(video)) == 2
        video.seek(100)
        assert list(video) == []
        video.seek(-1)
        assert len(list(video)) == 96


def test_damage_before_the_place_still_counts():
    data = mux(drop_slice(encode("h264", "slices=3", count=96), "h264", 62, 1), "h264")
    with fse_codec.open(io.BytesIO(data)) as video:
        video.seek(66 / 25)
        pictures = list(video)
    assert statuses(pictures) == "i" * 6 + "." * 24
    assert all(map(same, frames_of(pictures), frames_of(read(data)[66:])))


def test_a_closed_video_cannot_seek(clean):
    with fse_codec.open(clean) as video:
        pass
    with pytest.raises(fse_codec.FseError, match="not an open file"):
        video.seek(0)
