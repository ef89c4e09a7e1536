"""`best` mends a file's damaged pictures from the clean one after them."""

import io
from dataclasses import replace

import numpy as np
import pytest
from streams import (
    assert_honest,
    decode,
    drop_pictures,
    drop_slice,
    encode,
    frames_of,
    mux,
    plain_read,
    psnr,
    read,
    same,
    scene,
    statuses,
)

from fse_codec.concealment.backward import node
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.backward.run import mend
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import PRESETS
from fse_codec.extrapolation import jit
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.input.routing import open_source
from fse_codec.timeline import backward
from fse_codec.video import Video


def read_forwards(data):
    settings = replace(PRESETS["best"], repairs_backwards=False)
    with Video(open_source(io.BytesIO(data)), settings) as video:
        return list(video)


def three_ways(stream, damaged, codec="h264"):
    """Undamaged, concealed, and mended too."""
    data = mux(damaged, codec)
    return plain_read(mux(stream, codec)), read_forwards(data), read(data, preset="best")


def gain(clean, forwards, mended, span, plane=0):
    before, after = (psnr(frames_of(p[span]), clean[span], plane) for p in (forwards, mended))
    return after - before


def without_start_of_key_frame(stream, codec):
    """With no reference, the hole is a blur that all the group inherits."""
    return drop_slice(stream, codec, 0, 1)


@pytest.mark.parametrize(
    ("codec", "params", "b", "pix_fmt"),
    [
        ("h264", "slices=4", 0, "yuv420p"),
        ("h264", "slices=4", 2, "yuv422p10le"),
        ("h264", "slices=4:interlaced=1", 0, "yuv420p"),
        ("hevc", "slices=4:ctu=16", 2, "yuv420p"),
        ("mpeg2video", "", 2, "yuv420p"),
    ],
)
def test_the_key_frame_mends_the_group_before_it(codec, params, b, pix_fmt):
    stream = encode(codec, params, b=b, pix_fmt=pix_fmt, size=(192, 120))
    clean, forwards, mended = three_ways(stream, without_start_of_key_frame(stream, codec), codec)
    assert statuses(mended) == statuses(forwards)
    assert_honest(mended, clean)
    assert gain(clean, forwards, mended, slice(0, 12)) > 1.5
    assert gain(clean, forwards, mended, slice(0, 12), plane=1) > 0.5
    for before, after in zip(forwards, mended, strict=True):
        assert np.array_equal(before.mask, after.mask)
        assert np.array_equal(before.spread, after.spread)
        changed = plane_samples(before.frame, 0) != plane_samples(after.frame, 0)
        assert not changed[~after.spread].any()


def test_the_picture_flickers_less_and_jumps_less_at_the_key_frame():
    stream = encode("h264", "slices=4", source="still")
    clean, *decoded = three_ways(stream, without_start_of_key_frame(stream, "h264"))

    def steps(pictures):
        pairs = zip(frames_of(pictures), clean, strict=True)
        errors = [plane_samples(a, 0) - plane_samples(b, 0).astype(float) for a, b in pairs]
        return np.mean(np.diff(errors[:13], axis=0) ** 2, axis=(1, 2))

    before, after = map(steps, decoded)
    assert after[-1] < before[-1] / 3
    assert after.max() < before.max() / 3


def test_an_intra_refresh_mends_the_pictures_before_it():
    stream = encode("h264", "slices=4:intra-refresh=1", count=30)
    clean, forwards, mended = three_ways(stream, without_start_of_key_frame(stream, "h264"))
    assert gain(clean, forwards, mended, slice(0, 24)) > 1


def test_a_new_scene_does_not_leak_backwards():
    stream = encode("h264", source="cut")
    clean, forwards, mended = three_ways(stream, drop_pictures(stream, 5))
    assert gain(clean, forwards, mended, slice(5, 12)) > -0.2


def test_what_the_new_scene_shows_makes_no_difference():
    def mended(new_scene):
        def link(time):
            luma = (
                new_scene
                if time >= 5
                else scene("pan", time, (192, 128))[..., 1] ^ np.uint8(7 * (time >= 2))
            )
            spread = np.full((16, 24), 2 <= time < 5)
            return Link(
                Planes((luma.copy(),), 8, time),
                time,
                spread,
                np.float32(spread),
                spread & (time == 2),
            )

        links = [link(time) for time in range(7)]
        mend(links[:-1], links[-1])
        return [link.planes.samples[0] for link in links[:5]]

    other, old = scene("cut", 12, (192, 128))[..., 1], scene("pan", 5, (192, 128))[..., 1]
    assert np.array_equal(mended(other), mended(other[:, ::-1]))
    assert not np.array_equal(mended(other), mended(old))


def test_a_flash_does_not_leak_backwards():
    stream = encode("h264", source="flash")
    clean, _, mended = three_ways(stream, drop_pictures(stream, 5))
    brightness = [plane_samples(frame, 0).mean() for frame in (mended[11].frame, clean[11])]
    assert abs(np.subtract(*brightness)) < 2


def test_a_long_group_is_held_only_in_part_and_its_correction_fades_in(monkeypatch):
    stream = encode("h264", "slices=4", count=50, gop=48, source="still")
    monkeypatch.setattr(backward, "MOST_PICTURES", 24)
    lengths, real = [], backward._mend
    monkeypatch.setattr(
        backward, "_mend", lambda run, *a: lengths.append(len(run)) or real(run, *a)
    )
    clean, forwards, mended = three_ways(stream, without_start_of_key_frame(stream, "h264"))
    assert_honest(mended, clean)
    assert max(lengths) <= 24
    gains = [gain(clean, forwards, mended, slice(at, at + 1)) for at in range(48)]
    assert gains[47] > 3
    assert np.diff(gains).max() < gains[47] / 3


def test_live_input_does_not_wait():
    stream = encode("h264", "slices=4")
    damaged = without_start_of_key_frame(stream, "h264")
    live = decode(damaged, "h264", preset="best")
    assert all(map(same, frames_of(live), frames_of(read_forwards(mux(damaged, "h264")))))


@pytest.mark.parametrize(
    ("size", "subsampling"),
    [((33, 35), (2, 2)), ((50, 70), (1, 4)), ((41, 32), (1, 1)), ((100, 150), (2, 2))],
)
def test_any_size_is_mended_also_with_a_coarser_analysis(size, subsampling, monkeypatch):
    monkeypatch.setattr(node, "_ANALYSIS_PIXELS", 4000)
    luma = scene("still", 0, size[::-1])[..., 1]
    right = luma, luma[:: subsampling[0], :: subsampling[1]]
    cells = np.ones([-(-side // 8) for side in size], bool)

    def link(time, damaged):
        planes = tuple(plane ^ np.uint8(15 * damaged) for plane in right)
        spread = cells & damaged
        return Link(Planes(planes, 8, time), time, spread, np.float32(spread), spread & (time == 1))

    links = [link(time, damaged=time in (1, 2)) for time in range(5)]
    mend(links[:-1], links[-1])
    for result, wrong, plane in zip(
        links[2].planes.samples, link(2, True).planes.samples, right, strict=True
    ):
        assert np.std(result - plane.astype(float)) < np.std(wrong - plane.astype(float))


def test_sharing_the_cores_does_not_change_the_result(monkeypatch):
    stream = encode("h264", "slices=4", b=2, size=(192, 120))
    data = mux(without_start_of_key_frame(stream, "h264"), "h264")
    alone = read(data, preset="best")
    monkeypatch.setattr(jit, "_WORTH_A_THREAD", 0)
    assert all(map(same, frames_of(read(data, preset="best")), frames_of(alone)))


@pytest.mark.parametrize("damaged", [range(1), range(24)], ids=["inherited", "concealed"])
def test_the_bytes_that_wait_include_the_masks(damaged, monkeypatch):
    stream = encode("h264", "slices=4", gop=48, source="still")
    for time in damaged:
        stream = drop_slice(stream, "h264", time, 1)
    most, sizes = 600_000, []

    def release(self, *args, **options):
        pictures = [placed.picture for placed in self._held]
        masks = sum(p.mask.nbytes for p in pictures if p.status == "concealed")
        sizes.append(masks + sum(plane.buffer_size for p in pictures for plane in p.frame.planes))
        return real(self, *args, **options)

    real = backward.BackwardRepair._release
    monkeypatch.setattr(backward, "MOST_BYTES", most)
    monkeypatch.setattr(backward, "_mend", lambda *_: [])
    monkeypatch.setattr(backward.BackwardRepair, "_release", release)
    assert len(read(mux(stream, "h264"), preset="best")) == 24
    assert 0.8 * most < max(sizes) <= most
