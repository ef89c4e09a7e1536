"""`best` conceals an MPEG-2 anchor with the vectors of the B-picture before it."""

import io
from dataclasses import replace

import pytest
from streams import assert_honest, drop_pictures, encode, frames_of, mux, plain_read, psnr

from fse_codec.concealment.settings import PRESETS
from fse_codec.input.routing import open_source
from fse_codec.video import Video


@pytest.mark.parametrize(
    ("source", "lost", "least_gain"),
    [("turn", (9,), 5), ("turn", (9, 7), 5), ("turn", (9, 7, 8), 0), ("pan", (9,), -3)],
)
def test_a_lost_anchor_follows_the_b_pictures(source, lost, least_gain):
    """In a perfectly steady pan, the coded vectors are a little worse than the motion before."""
    stream = encode("mpeg2video", b=2, source=source)
    clean, data = (
        plain_read(mux(stream, "mpeg2video")),
        mux(drop_pictures(stream, *lost), "mpeg2video"),
    )

    def quality(looks_ahead):
        settings = replace(
            PRESETS["best"], repairs_backwards=False, looks_ahead_in_mpeg2=looks_ahead
        )
        with Video(open_source(io.BytesIO(data)), settings) as video:
            pictures = list(video)
        assert_honest(pictures, clean)
        return psnr(frames_of(pictures[9:10]), clean[9:10])

    assert quality(True) - quality(False) >= least_gain
