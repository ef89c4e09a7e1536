"""`fse_codec.VideoCapture` beside `cv2.VideoCapture`."""

import io
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import av
import numpy as np
import pytest
from clips import make_clip, scene
from shared_data import ROOT
from streams import encode, mux, read, to_packet

import fse_codec

cv2 = pytest.importorskip("cv2")

PROPERTIES = ["FRAME_WIDTH", "FRAME_HEIGHT", "FPS", "FOURCC", "FRAME_COUNT", "ORIENTATION_META"]


def write(path, encoder, b=0):
    tags = {"gop_size": 12, "max_b_frames": b}
    return str(make_clip(path, encoder, stamps=range(48), **tags))


def loop(capture, seeks=()):
    """What an ordinary program sees."""
    seen = [capture.isOpened(), *(capture.get(getattr(cv2, f"CAP_PROP_{n}")) for n in PROPERTIES)]
    images = []

    def note_position():
        seen.append(capture.get(cv2.CAP_PROP_POS_FRAMES))
        seen.append(round(capture.get(cv2.CAP_PROP_POS_MSEC), 3))

    while (result := capture.read())[0]:
        images.append(result[1])
        note_position()
    seen.append(result)
    for key, value in seeks:
        seen.append(capture.set(key, value))
        note_position()
        seen.append(capture.grab())
        images.append(capture.retrieve()[1])
        note_position()
    capture.release()
    return [*seen, capture.isOpened(), capture.read()], images


SEEKS = [(cv2.CAP_PROP_POS_FRAMES, n) for n in (30, 12, 13, 47, 0)] + [(cv2.CAP_PROP_POS_MSEC, 700)]


def assert_alike(path, seeks):
    ours, theirs = (loop(kind(path), seeks) for kind in (fse_codec.VideoCapture, cv2.VideoCapture))
    assert ours[0] == theirs[0]
    for one, other in zip(ours[1], theirs[1], strict=True):
        assert (one.dtype, one.shape, one.flags.c_contiguous) == (other.dtype, other.shape, True)
        assert np.abs(one.astype(int) - other).max() <= 3  # Its swscale may be another version.


@pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
@pytest.mark.parametrize(
    ("encoder", "name", "b"),
    [
        ("libx264", "a.mp4", 2),
        ("libx265", "a.mkv", 0),
        ("libvpx-vp9", "a.webm", 0),
        ("mpeg4", "a.avi", 0),
    ],
)
def test_one_loop_sees_the_same_with_both(encoder, name, b, tmp_path):
    assert_alike(write(tmp_path / name, encoder, b), SEEKS)


@pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
@pytest.mark.parametrize(("name", "first"), [("%04d.png", 0), ("shot %d.jpg", 1)])
def test_numbered_images_read_the_same(name, first, tmp_path):
    for number in range(48):
        image = scene(number, (64, 48)).to_ndarray(format="bgr24")
        cv2.imwrite(str(tmp_path / (name % (first + number))), image)
    assert_alike(str(tmp_path / name), SEEKS)


@pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
def test_a_percent_sign_need_not_stand_for_a_number(tmp_path):
    (folder := tmp_path / "100%d").mkdir()
    for name in ("0500.png", "0501.png", "1.png"):
        cv2.imwrite(str(folder / name), np.zeros((16, 16, 3), np.uint8))
    assert len(loop(fse_codec.VideoCapture(folder / "%04d.png"))[1]) == 2
    assert len(loop(fse_codec.VideoCapture(write(folder / "%d.mkv", "libx264")))[1]) == 48
    assert isinstance(fse_codec.VideoCapture(folder / "%04d.jpg").error, FileNotFoundError)


def test_a_transport_stream_reads_the_same(tmp_path):
    assert_alike(write(tmp_path / "a.ts", "libx264", 2), ())


@pytest.mark.skipif(not hasattr(av.VideoStream, "set_display_rotation"), reason="an old PyAV")
@pytest.mark.parametrize("angle", [90, 180, -90])
def test_rotation_is_applied(angle, tmp_path):
    with av.open(path := str(tmp_path / "in.mp4"), "w") as container:
        stream = container.add_stream("libx264", 25, width=192, height=128)
        stream.set_display_rotation(angle)
        for packet in map(to_packet, encode("h264", count=3)):
            packet.stream = stream
            container.mux(packet)
    assert_alike(path, ())
    with fse_codec.VideoCapture(path) as capture:
        assert capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        assert capture.read()[1].shape == (128, 192, 3)


def test_at_a_variable_rate_a_number_is_still_that_picture(tmp_path):
    coded = [
        replace(p, pts=p.pts**2 // 9 + p.pts, dts=p.dts**2 // 9 + p.dts) for p in encode("h264")
    ]
    (path := tmp_path / "in.mkv").write_bytes(mux(coded, "h264", "matroska"))
    _, images = loop(fse_codec.VideoCapture(path), [(cv2.CAP_PROP_POS_FRAMES, 17)])
    assert np.array_equal(images[-1], images[17])


def test_the_last_picture_is_at_hand(damaged):
    capture, seen = fse_codec.VideoCapture(damaged, conceal=False), []
    assert capture.picture is None
    while capture.grab():
        seen.append((capture.picture.status, capture.picture.mask.sum()))
    assert seen == [(p.status, p.mask.sum()) for p in read(damaged.read_bytes(), conceal=False)]


@pytest.mark.parametrize("name", ["missing.mp4", __file__, 0])
def test_it_fails_as_opencv_does(name):
    capture = fse_codec.VideoCapture(name)
    assert (capture.isOpened(), capture.grab(), capture.set(1, 0)) == (False, False, False)
    assert capture.read() == capture.retrieve() == (False, None)
    assert isinstance(capture.error, fse_codec.FseError)
    capture.setExceptionMode(True)
    with pytest.raises(fse_codec.FseError):
        capture.open(name)


def test_a_stream_refuses_to_seek_and_reads_on(clean):
    class Unseekable(io.BytesIO):
        seekable = bool

    capture = fse_codec.VideoCapture(Unseekable(clean.read_bytes()))
    assert not capture.set(cv2.CAP_PROP_POS_FRAMES, 5)
    assert len(loop(capture)[1]) == 24


def test_the_example_of_the_manual_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text())[1], {})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 38
    assert "(360, 640, 3)" in lines[0]


def test_it_does_not_import_opencv(clean):
    script = "import sys, fse_codec as f; assert f.VideoCapture(sys.argv[1]).read()[0]\n"
    subprocess.run(
        [sys.executable, "-c", script + "assert 'cv2' not in sys.modules", clean], check=True
    )


def test_it_takes_the_arguments_that_opencv_takes(clean):
    assert fse_codec.VideoCapture(bytes(clean), cv2.CAP_FFMPEG, None).read()[0]
    wishes = np.array([cv2.CAP_PROP_HW_ACCELERATION, 1, cv2.CAP_PROP_CONVERT_RGB, 1])
    assert fse_codec.VideoCapture(clean, cv2.CAP_FFMPEG, wishes).read()[0]
    for wishes in ([cv2.CAP_PROP_FORMAT, -1], [cv2.CAP_PROP_CONVERT_RGB, 0]):
        assert "only BGR" in str(fse_codec.VideoCapture(clean, cv2.CAP_FFMPEG, wishes).error)


@pytest.mark.parametrize(
    ("kind", "error"),
    [(fse_codec.VideoCapture, fse_codec.FseError), (cv2.VideoCapture, cv2.error)],
)
def test_in_exception_mode_the_end_raises(kind, error, clean):
    (capture := kind(str(clean))).setExceptionMode(True)
    assert all(capture.read()[0] for _ in range(24))
    with pytest.raises(error):
        capture.read()


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("b", [0, 2])
def test_seeking_counts_pictures_in_an_avi_with_empty_entries(b, tmp_path):
    source, path = write(tmp_path / "a.ts", "libx264", b), tmp_path / "a.avi"
    subprocess.run(["ffmpeg", "-v", "error", "-i", source, "-c", "copy", path], check=True)
    seeks = [(cv2.CAP_PROP_POS_FRAMES, 30), (cv2.CAP_PROP_POS_AVI_RATIO, 0.25)]
    _, images = loop(fse_codec.VideoCapture(path), seeks)
    assert np.array_equal(images[48:], [images[30], images[12]])
