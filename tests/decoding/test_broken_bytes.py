"""Transport gaps, truncation and bit errors."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from shared_data import DATA
from streams import (
    as_shown,
    assert_honest,
    decode,
    drop_chunks,
    edit_slice,
    encode,
    frames_of,
    grey_share,
    mux,
    plain_decode,
    plain_read,
    psnr,
    read,
    same,
    statuses,
    to_packet,
)

import fse_codec
from fse_codec.bitstream.packet import Gap, ReceivedPacket, Transport
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.picture import Cause
from fse_codec.pipeline import Pipeline

LARGE = {"size": (320, 256)}
HARMLESS = ("ts_h264_bad_pes_length.ts", "rtp_h264_missing_pps.264", "mpeg4_sony_slice_errors.mxf")


def cut_in_half(coded, codec, pts):
    return edit_slice(coded, codec, pts, -1, lambda unit: unit[: len(unit) // 2])


@pytest.mark.parametrize(
    ("codec", "params"), [("h264", ""), ("h264", "cabac=0"), ("hevc", ""), ("hevc", "wpp=0")]
)
@pytest.mark.parametrize("announced", [True, False])
def test_a_key_frame_with_its_tail_cut_off(codec, params, announced):
    coded = encode(codec, params, **LARGE)
    clean, decoder, pictures = plain_decode(coded, codec), fse_codec.Decoder(codec), []
    for picture in cut_in_half(coded, codec, 12):
        pictures += decoder.decode(to_packet(picture), incomplete=announced and picture.pts == 12)
    pictures += decoder.decode(None)
    assert statuses(pictures) == "." * 12 + "C" + "i" * 11
    assert pictures[12].mask[-1].all()
    # An unannounced cut looks like corrupt bytes, so a block before it may be doubted too.
    assert pictures[12].mask[:48].sum() <= (0 if announced else 16 * 16)
    assert psnr(frames_of(pictures[12:]), clean[12:]) > 38


@pytest.mark.parametrize(
    ("codec", "params"), [("h264", "no-deblock=1"), ("hevc", "no-deblock=1:no-sao=1")]
)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_the_cut_is_found_exactly(codec, params, share):
    coded = encode(codec, params, **LARGE)
    damaged = edit_slice(coded, codec, 5, 0, lambda unit: unit[: int(share * len(unit))])
    decoder = fse_codec.Decoder(codec)
    picture = [out for p in damaged[:6] for out in decoder.decode(p.data, incomplete=p.pts == 5)][5]
    truth, theirs = (plane_samples(plain_decode(c, codec, ec="0")[5], 0) for c in (coded, damaged))
    assert np.array_equal(plane_samples(picture.frame, 0)[~picture.mask], truth[~picture.mask])
    unit = 16 if codec == "h264" else 64
    right = (truth == theirs).reshape(-1, unit, 320 // unit, unit).all(axis=(1, 3))
    # FFmpeg may get a few more units right by luck, as a skipped one needs next to no bits.
    assert (~picture.mask[::unit, ::unit]).sum() >= np.argmin(right) - 3


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("missing", [2, 4, 8, 16])
def test_a_few_missing_bytes_never_pass_as_clean(codec, missing):
    coded = encode(codec)
    clean = plain_decode(coded, codec)
    for pts in (0, 3, 7):
        damaged, decoder = (
            edit_slice(coded, codec, pts, 0, lambda u: u[:-missing]),
            fse_codec.Decoder(codec, conceal=False),
        )
        pictures = [out for p in damaged for out in decoder.decode(p.data, incomplete=p.pts == pts)]
        assert pictures[pts].status != "clean" or same(pictures[pts].frame, clean[pts])


def test_the_last_row_of_a_later_mpeg2_picture_does_not_complete_a_cut_one():
    coded, pipeline = encode("mpeg2video"), Pipeline("mpeg2video", None, Transport())
    head, last_row = coded[5].data[:-10], coded[6].data[coded[6].data.rindex(b"\0\0\1") :]
    packets = [ReceivedPacket(picture.data) for picture in coded[:5]]
    packets.append(ReceivedPacket(head + last_row, gaps=(Gap(len(head), Cause.PACKET_LOSS),)))
    pictures = [out for packet in packets for out in pipeline.decode(packet)]
    assert statuses([*pictures, *pipeline.flush()]) == ".....C"


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_whole_packet_wrongly_called_incomplete_stays_clean(codec):
    coded, decoder = encode(codec), fse_codec.Decoder(codec)
    pictures = [out for p in coded for out in decoder.decode(to_packet(p), incomplete=True)]
    assert statuses(pictures) == "." * 24
    assert_honest(pictures, plain_decode(coded, codec))


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2video", "mpeg4"])
@pytest.mark.parametrize("seed", range(3))
def test_lost_datagrams_of_a_transport_stream(codec, seed):
    data = mux(encode(codec, count=48, b=2, **LARGE), codec, **LARGE)
    count = len(data) // 1316
    damaged = drop_chunks(
        data, 1316, np.random.default_rng(seed).integers(count // 4, 3 * count // 4, 2)
    )
    clean, pictures = plain_read(data), read(damaged)
    assert_honest(pictures, clean)
    assert set(statuses(pictures)) > {"."}
    assert (
        psnr(frames_of(pictures), clean) > psnr(as_shown(plain_read(damaged), clean), clean) + 0.5
    )


def test_a_still_background_in_zerolatency_hevc_never_turns_grey():
    coded = encode(
        "hevc", count=100, gop=250, source="still", options=(("tune", "zerolatency"),), **LARGE
    )
    chunks = [(p.pts, p.data[at : at + 1400]) for p in coded for at in range(0, len(p.data), 1400)]
    lost = np.random.default_rng(1).choice(
        range(len(chunks) - 95, len(chunks) - 5), 2, replace=False
    )
    pictures = read(
        b"".join(data for index, (_, data) in enumerate(chunks) if index not in lost), format="hevc"
    )
    assert len(pictures) == 100
    assert max(grey_share(picture.frame) for picture in pictures) < 0.002
    assert psnr(frames_of(pictures), plain_decode(coded, "hevc")) > 33.5


@pytest.mark.parametrize("params", ["", "wpp=0"])
def test_bytes_missing_unannounced_from_a_predicted_hevc_picture(params):
    coded = encode("hevc", params, **LARGE)
    clean, noticed = plain_decode(coded, "hevc"), 0
    for pts in range(2, 10):
        damaged = edit_slice(coded, "hevc", pts, 0, lambda unit: unit[:40] + unit[-20:])
        pictures = decode(damaged, "hevc", preset="fast")
        noticed += statuses(pictures) == "." * pts + "C" + "i" * (11 - pts) + "." * 12
        assert all(map(same, frames_of(pictures[12:]), clean[12:]))
    assert noticed == 8


def test_a_fixed_camera_under_sustained_loss_keeps_its_background():
    coded, rng = (
        encode("h264", "slices=8", count=60, gop=20, source="still"),
        np.random.default_rng(0),
    )
    damaged = coded
    for pts in range(1, 60):
        damaged = edit_slice(damaged, "h264", pts, rng.integers(8), lambda unit: None)
    last, truth = decode(damaged, "h264")[-1].frame, plain_decode(coded, "h264")[-1]
    error = plane_samples(last, 0)[64:].astype(int) - plane_samples(truth, 0)[64:]
    assert np.mean(error**2) < 0.01


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_joining_a_raw_stream_in_mid_gop_with_lost_datagrams(codec):
    coded = encode(codec, "repeat-headers=1", count=60, **LARGE)
    data = b"".join(picture.data for picture in coded)
    start, middle = (sum(len(p.data) for p in coded[:count]) for count in (5, 24))
    pictures = read(
        drop_chunks(data[start + 7 :], 1460, {(middle - start) // 1460 + 3}), format=codec
    )
    assert statuses(pictures)[-48:] == "." * 12 + "C" + "i" * 11 + "." * 24
    assert all(map(same, frames_of(pictures[-24:]), plain_decode(coded, codec)[-24:]))
    assert max(grey_share(picture.frame) for picture in pictures[-48:]) < 0.002


def test_garbage_after_a_flipped_bit_is_replaced():
    coded, rng = encode("h264", "slices=4", **LARGE), np.random.default_rng(0)
    clean, ours, theirs, flagged = plain_decode(coded, "h264"), [], [], 0

    def flip(unit):
        at = rng.integers(12, len(unit) - 4)
        return unit[:at] + bytes([unit[at] ^ 1 << rng.integers(8)]) + unit[at + 1 :]

    for trial in range(12):
        pts = (5, 12)[trial % 2]
        damaged = edit_slice(coded, "h264", pts, trial % 3, flip)[: pts + 1]
        picture = decode(damaged, "h264")[pts]
        flagged += picture.status == "concealed"
        ours.append((picture.frame, clean[pts]))
        theirs.append(plain_decode(damaged, "h264")[pts])
    frames, truths = zip(*ours, strict=True)
    assert flagged == 12
    assert psnr(frames, truths) > psnr(theirs, truths) + 10


@pytest.mark.parametrize(
    ("codec", "pix_fmt"),
    [("mjpeg", "yuvj420p"), ("mpeg4", "yuv420p"), ("mpeg1video", "yuv420p"), ("vp8", "yuv420p")],
)
def test_a_truncated_picture_of_the_other_codecs(codec, pix_fmt):
    coded = encode(codec, pix_fmt=pix_fmt, options=(("keyint_min", "12"),))
    damaged = [replace(p, data=p.data[: len(p.data) * 2 // 3]) if p.pts == 12 else p for p in coded]
    clean, pictures = plain_decode(coded, codec), decode(damaged, codec)
    assert_honest(pictures, clean)
    assert pictures[12].status == "concealed"
    assert pictures[12].mask[-1].all()
    assert not pictures[12].mask[0].any()
    assert psnr([pictures[12].frame], clean[12:13]) > 41


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2video"])
def test_a_recording_that_is_cut_off(codec):
    coded = encode(codec, "wpp=0" * (codec == "hevc"), **LARGE)[:9]
    data = b"".join(picture.data for picture in coded)[: -len(coded[-1].data) // 2]
    assert (
        statuses(read(data, format=codec.replace("2", "") if codec == "mpeg2video" else codec))
        == "." * 8 + "C"
    )


@pytest.mark.parametrize("path", sorted(DATA.glob("damaged/*")), ids=lambda path: path.name)
def test_outside_files_decode_to_their_end_and_are_flagged(path):
    with warnings.catch_warnings(action="error"), fse_codec.open(path, preset="fast") as video:
        found = [picture.status for picture in video]
    assert len(found) >= len(plain_read(path))
    assert (set(found) == {"clean"} and not video.skipped) == (path.name in HARMLESS)


@pytest.mark.parametrize("cabac", [0, 1])
def test_stale_coefficients_outlast_a_picture_without_residual(cabac):
    params = f"slices=3:open-gop=1:cabac={cabac}:weightp=2:ref=4"
    data = mux(encode("h264", params, count=60, b=2, gop=14), "h264")
    clean = plain_read(data)
    for lost in range(120, 150):  # The transport packets before an open key frame.
        pictures = read(drop_chunks(data, 188, {lost}), conceal=False)
        assert_honest(pictures, clean)
        assert statuses(pictures).endswith("." * 18)


@pytest.mark.parametrize("missing", [0, 6])
def test_an_mpeg2_slice_before_a_gap_keeps_its_pixels_if_it_is_whole(missing):
    coded = encode("mpeg2video")
    decoder, pictures = fse_codec.Decoder("mpeg2video"), []
    for picture in coded:
        is_hit = picture.pts == 5
        data = picture.data[: len(picture.data) - missing * is_hit]
        pictures += decoder.decode(data, incomplete=is_hit)
    pictures += decoder.decode(None)
    assert pictures[5].status == "concealed"
    assert pictures[5].mask[-1, -1]
    assert same(pictures[5].frame, plain_decode(coded, "mpeg2video")[5]) == (not missing)
