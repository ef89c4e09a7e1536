"""The baselines against FFmpeg's decoders.

With the loop filters off, a block coded without a residual is exactly its prediction.
"""

from fractions import Fraction

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fse_codec.evaluation.intra_study.bd_rate import bd_rate
from fse_codec.intra.blocks import Blocks
from fse_codec.intra.coder.encoder import encode
from fse_codec.intra.coder.stream import Header
from fse_codec.intra.references import Canvas, gather_references
from fse_codec.intra.standards import standards_at

X265 = "log-level=none:pools=none:frame-threads=1:no-deblock=1:no-sao=1:qp={qp}:"


def blobs(shape, radius, contrast):
    """Clean edges in every direction."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=shape), radius)
    return (128 + contrast * np.tanh(3 * noise / noise.std())).astype(np.uint8)


def coded_luma(image, codec, encoder, parameters):
    """The decoded luma, and the stream's bytes."""
    if encoder not in av.codecs_available:
        pytest.skip(f"this FFmpeg has no {encoder}")
    context = av.CodecContext.create(encoder, "w")
    context.height, context.width = image.shape
    context.pix_fmt, context.framerate, context.time_base = "yuv420p", 25, Fraction(1, 25)
    context.options = {f"{encoder.removeprefix('lib')}-params": parameters}
    chroma = np.full((len(image) // 2, image.shape[1]), 128, np.uint8)
    frame = av.VideoFrame.from_ndarray(np.vstack([image, chroma]), "yuv420p")
    decoder = av.CodecContext.create(codec, "r")
    packets = [*context.encode(frame), *context.encode(None), None]
    (decoded,) = (picture for packet in packets for picture in decoder.decode(packet))
    return decoded.to_ndarray()[: image.shape[0]], sum(p.size for p in packets if p)


@pytest.mark.parametrize(
    ("codec", "encoder", "parameters", "sizes"),
    [
        ("h264", "libx264", "no-deblock=1:qp=40", (4, 8, 16)),
        ("hevc", "libx265", X265.format(qp=40) + "ctu=16", (4, 8, 16)),
        ("hevc", "libx265", X265.format(qp=51) + "ctu=32:min-cu-size=32", (32,)),
    ],
)
def test_every_mode_reproduces_a_decoded_block(codec, encoder, parameters, sizes):
    image = blobs((1024, 1536), 40, 60) if 32 in sizes else blobs((768, 1024), 14, 90)
    luma, _ = coded_luma(image, codec, encoder, parameters)
    for size in sizes:
        standard = standards_at(size)[codec]
        canvas, identified = Canvas.holding(luma, size, 8), set()
        for blocks in Blocks.covering(luma.shape, size).batches():
            references = [gather_references(canvas, y, x, size) for y, x in blocks.corners()]
            predictions, allowed = standard.predict(references)
            exact = (predictions == blocks.read(luma)[0][:, None]).all(axis=(2, 3)) & allowed
            identified |= set(exact[exact.sum(axis=1) == 1].argmax(axis=1).tolist())
        assert identified == set(range(standard.mode_count)), size


def test_the_anchor_is_as_good_as_x265():
    image = pytest.importorskip("skimage.data").camera()[64:320, 128:384].copy()

    def point(luma, size):
        return size, -np.log10(np.mean((image.astype(float) - luma) ** 2))

    ours, theirs = [], []
    for qp in (24, 35):
        coded = encode(image, Header(256, 256, 8, qp, "hevc", 4, 32))
        ours.append(point(coded.reconstruction, len(coded.stream)))
        tuning = "ipratio=1:info=0:rd=6:rdoq-level=2:psy-rd=0:psy-rdoq=0"
        theirs.append(point(*coded_luma(image, "hevc", "libx265", X265.format(qp=qp) + tuning)))
    assert abs(bd_rate(theirs, ours)) < 5
