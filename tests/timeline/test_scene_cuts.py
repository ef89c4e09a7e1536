"""A lost picture beside a scene cut is made from its own scene."""

import numpy as np
import pytest
from streams import drop_pictures, encode, mux, plain_decode, psnr, read, scene

from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.scene import Planes
from fse_codec.ffmpeg.frames import plane_samples


@pytest.mark.parametrize(("codec", "b"), [("h264", 0), ("hevc", 0), ("h264", 2)])
@pytest.mark.parametrize("lost", [11, 13])
def test_it_has_nothing_of_the_other_scene(codec, b, lost):
    stream = encode(codec, b=b, source="cut")
    clean = plain_decode(stream, codec)
    made_up = read(mux(drop_pictures(stream, lost), codec))[lost]
    assert made_up.status == "synthesized"
    ours, right, other = (
        plane_samples(frame, 0).astype(float)
        for frame in (made_up.frame, clean[lost], clean[24 - lost])
    )
    share = np.sum((ours - right) * (other - right)) / np.sum((other - right) ** 2)
    assert abs(share) < 0.02
    assert psnr([made_up.frame], [clean[lost]]) > psnr([clean[24 - lost]], [clean[lost]]) + 10


def luma(name, index):
    return Planes((scene(name, index, (192, 128))[..., 1],), 8)


def test_a_flash_or_a_fast_pan_is_no_cut():
    assert is_cut(luma("cut", 11), luma("cut", 12))
    assert not is_cut(luma("flash", 11), luma("flash", 12))
    assert not is_cut(luma("pan", 0), luma("pan", 9))
