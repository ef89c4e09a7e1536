"""Codecs whose own syntax or checksums give damage away, and those that only get a status."""

import io
from dataclasses import replace
from functools import cache

import av
import numpy as np
import pytest
from streams import (
    RATE,
    assert_honest,
    decode,
    encode,
    frames_of,
    plain_decode,
    plain_read,
    psnr,
    read,
    same,
    scene,
    statuses,
)

from fse_codec import Decoder
from fse_codec.bitstream.zeros import zero_runs
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.ffmpeg.library import CannotAttachError

pytestmark = pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
VPX = (("lag-in-frames", "0"), ("keyint_min", "12"), ("cpu-used", "5"))


def zeros(data, size=512):
    at = (len(data) - size) // 2
    return data[:at] + bytes(size) + data[at + size :]


def foreign(data, size=512):
    at = (len(data) - size) // 2
    return data[:at] + np.random.default_rng(1).bytes(size) + data[at + size :]


def halved(data):
    return data[: len(data) // 2]


def edit(coded, pts, change):
    return [replace(p, data=change(p.data)) if p.pts == pts else p for p in coded]


def exact_outside_mask(picture, truth):
    wrong = plane_samples(picture.frame, 0) != plane_samples(truth, 0)
    return not (wrong & ~picture.mask).any()


@cache
def recorded(codec, format, pix_fmt, size=(192, 128), count=8, bars=0, **options):
    """A file's bytes, as these codecs need what their container knows."""
    file = io.BytesIO()
    with av.open(file, "w", format) as container:
        stream = container.add_stream(codec, RATE, options)
        (stream.width, stream.height), stream.pix_fmt = size, pix_fmt
        for index in range(count):
            image = scene("pan", index, (192, 128))
            image[:bars] = 0
            frame = av.VideoFrame.from_ndarray(image, "rgb24").reformat(*size, pix_fmt)
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return file.getvalue()


def edit_sample(file, number, change):
    with av.open(io.BytesIO(file)) as container:
        sample = [bytes(packet) for packet in container.demux(video=0)][number]
    at = file.rindex(sample)
    return file[:at] + change(sample) + file[at + len(sample) :]


@pytest.mark.parametrize("change", [zeros, lambda data: data[:-200] + bytes(200)])
def test_zeros_in_vp9_are_inherited_up_to_the_key_frame(change):
    coded = encode("vp9", options=VPX)
    pictures = decode(edit(coded, 0, change), "vp9")
    assert_honest(pictures, plain_decode(coded, "vp9"))
    assert statuses(pictures) == "C" + "i" * 11 + "." * 12
    assert {picture.causes for picture in pictures[:12]} == {("zeroed_bytes",)}


@pytest.mark.parametrize("codec", ["vp9", "mpeg4", "mpeg2video"])
def test_zero_padding_is_no_damage(codec):
    coded = encode(codec, options=VPX if codec == "vp9" else ())
    padded = [replace(p, data=p.data + bytes(700)) if p.pts % 3 == 0 else p for p in coded]
    pictures = decode(padded, codec)
    assert statuses(pictures) == "." * 24
    assert_honest(pictures, plain_decode(coded, codec))


@pytest.mark.parametrize("codec", ["mpeg4", "mpeg2video"])
def test_zeros_inside_an_mpeg_picture_are_named(codec):
    coded = encode(codec)
    pictures = decode(edit(coded, 12, zeros), codec)
    assert_honest(pictures, plain_decode(coded, codec))
    assert (pictures[12].status, pictures[12].causes) == ("concealed", ("zeroed_bytes",))
    assert not pictures[12].mask[0].any()


def test_a_few_zeros_count_if_they_go_on_in_the_next_sample():
    file = recorded("libvpx-vp9", "mp4", "yuv420p", **dict(VPX))
    hit = edit_sample(file, 3, lambda data: data[:-9] + bytes(9))
    pictures = read(edit_sample(hit, 4, lambda data: bytes(len(data))))
    assert statuses(pictures)[:5] == "...CS"
    assert_honest(pictures, plain_read(file))


@pytest.mark.parametrize("change", [zeros, foreign, halved])
@pytest.mark.parametrize("key_frame", [12, 24])
def test_av1_names_the_picture_that_is_wrong_and_goes_on(change, key_frame):
    coded = encode("av1", count=28, options=(("preset", "12"),))
    clean, pictures = plain_decode(coded, "libdav1d"), decode(edit(coded, key_frame, change), "av1")
    assert_honest(pictures, clean)
    wrong = [picture.status != "clean" for picture in pictures]
    assert wrong == [key_frame <= index < key_frame + 12 for index in range(28)]
    causes = {cause for picture in pictures for cause in picture.causes}
    assert causes == {"zeroed_bytes" if change is zeros else "corrupt_data"}


def test_a_late_start_in_a_codec_that_we_do_not_parse():
    file = recorded("flv", "avi", "yuv420p", g="4")
    with av.open(io.BytesIO(file)) as container:
        decoder = Decoder(container.streams.video[0])
        pictures = [p for packet in list(container.demux())[2:] for p in decoder.decode(packet)]
    assert statuses(pictures).replace("i", "") == "...."
    assert all(p.causes == ("missing_start",) for p in pictures[:-4])


@pytest.mark.parametrize(
    ("codec", "pix_fmt"), [("huffyuv", "yuv422p"), ("utvideo", "yuv420p"), ("rawvideo", "bgr24")]
)
def test_black_bars_are_no_damage_in_any_codec(codec, pix_fmt):
    file = recorded(codec, "avi", pix_fmt, bars=64)
    pictures = read(file)
    assert statuses(pictures) == "." * 8
    assert_honest(pictures, plain_read(file))


@pytest.mark.parametrize(("codec", "pix_fmt"), [("png", "rgb24"), ("msmpeg4", "yuv420p")])
def test_zeros_in_a_codec_that_we_do_not_parse(codec, pix_fmt):
    file = recorded(codec, "avi", pix_fmt, g="4", b="2M")
    pictures = read(edit_sample(file, 4, zeros))
    assert_honest(pictures, plain_read(file))
    assert pictures[4].causes == ("zeroed_bytes",)
    assert statuses(pictures)[5:] == ("..." if codec == "png" else "iii")


FFV1 = {"level": "3", "slicecrc": "1", "slices": "12", "g": "4"}


@pytest.mark.parametrize(
    ("pix_fmt", "coder", "change"),
    [
        ("yuv420p", "rice", lambda data: foreign(data, 1)),
        ("yuv422p10le", "range_tab", lambda data: zeros(data, len(data) // 6)),
        ("yuv420p", "range_def", lambda data: bytes(300) + data[300:]),
        ("yuv420p", "rice", lambda data: data[:-300] + bytes(300)),
    ],
    ids=["one byte", "across footers", "first slice", "last footer"],
)
def test_a_failed_ffv1_slice_stays_lost_up_to_the_key_frame(pix_fmt, coder, change):
    file = recorded("ffv1", "avi", pix_fmt, coder=coder, **FFV1)
    clean, pictures = plain_read(file), read(edit_sample(file, 2, change))
    assert statuses(read(file)) == "." * 8
    assert statuses(pictures) == "..CC...."
    assert_honest(pictures, clean)
    for index in (2, 3):
        assert exact_outside_mask(pictures[index], clean[index])
        assert pictures[index].mask.mean() < 0.5
        assert pictures[index].causes in (("failed_checksum",), ("zeroed_bytes",))
    assert psnr(frames_of(pictures[2:4]), clean[2:4]) > 33


def test_ffv1_with_packed_pixels_is_flagged():
    file = recorded("ffv1", "avi", "bgr0", **FFV1)
    assert statuses(read(edit_sample(file, 2, foreign))) == "..CC...."


def test_ffv1_without_crcs_decodes_exactly():
    file = recorded("ffv1", "avi", "yuv420p", level="3", slicecrc="0")
    assert all(map(same, frames_of(read(file)), plain_read(file)))


def dropout(frame):
    blocks = np.frombuffer(frame, np.uint8).reshape(-1, 80).copy()
    blocks[457:467, 3] |= 0xF0
    blocks[457:467, 4:] = 0x55
    return blocks.tobytes()


@pytest.mark.parametrize(
    ("pix_fmt", "change", "cause"),
    [
        ("yuv420p", dropout, "tape_dropout"),
        ("yuv411p", dropout, "tape_dropout"),
        ("yuv422p", zeros, "zeroed_bytes"),
        ("yuv420p", lambda data: bytes(1024) + data[1024:], "zeroed_bytes"),
    ],
)
def test_dv_blocks_are_concealed_where_they_belong(pix_fmt, change, cause):
    file = recorded("dvvideo", "avi", pix_fmt, (720, 576), 3)
    clean, pictures = plain_read(file), read(edit_sample(file, 1, change))
    assert statuses(pictures) == ".C."
    assert_honest(pictures, clean)
    assert cause in pictures[1].causes
    assert 4 <= pictures[1].damaged_macroblocks <= 20
    assert psnr([pictures[1].frame], clean[1:2]) > 42


@pytest.mark.parametrize("flags", ["-ildct", "+ildct"])
@pytest.mark.parametrize("change", [zeros, lambda data: foreign(data, 4096)])
def test_prores_slices_are_concealed(flags, change):
    file = recorded("prores_ks", "mov", "yuv422p10le", count=4, flags=flags, profile="3")
    clean, pictures = (
        plain_read(file),
        read(edit_sample(file, 2, lambda d: change(d[:-9000]) + d[-9000:])),
    )
    assert statuses(pictures) == "..C."
    assert_honest(pictures, clean)
    assert exact_outside_mask(pictures[2], clean[2])
    assert psnr([pictures[2].frame], clean[2:3]) > 30


def test_a_short_prores_frame_keeps_its_first_slices():
    coded = encode("prores", pix_fmt="yuv422p10le", count=4)
    clean, pictures = plain_decode(coded, "prores"), decode(edit(coded, 2, halved), "prores")
    assert (statuses(pictures), pictures[2].causes) == ("..C.", ("cut_short",))
    assert exact_outside_mask(pictures[2], clean[2])
    assert not pictures[2].mask[0].any()


@pytest.mark.parametrize(
    ("codec", "pix_fmt", "options"), [("ffv1", "yuv422p10le", FFV1), ("huffyuv", "yuv422p", {})]
)
def test_where_ffmpegs_functions_are_out_of_reach(monkeypatch, codec, pix_fmt, options):
    def refuse(source, target):
        raise CannotAttachError

    monkeypatch.setattr("fse_codec.decoding.codecs.base.copy_parameters", refuse)
    file = recorded(codec, "avi", pix_fmt, **options)
    pictures = read(file)
    assert statuses(pictures) == "." * 8
    assert_honest(pictures, plain_read(file))


@pytest.mark.parametrize(
    ("codec", "format", "pix_fmt", "options"),
    [
        ("ffv1", "avi", "yuv420p", FFV1),
        ("dvvideo", "avi", "yuv420p", {"size": (720, 576), "count": 2}),
        ("prores_ks", "mov", "yuv422p10le", {"count": 3}),
        ("mjpeg", "avi", "yuvj420p", {"count": 3}),
        ("libvpx", "webm", "yuv420p", dict(VPX)),
        ("libvpx-vp9", "webm", "yuv420p", dict(VPX)),
        ("libsvtav1", "mp4", "yuv420p", {"preset": "12"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_bytes_make_a_check_raise(codec, format, pix_fmt, options, rounds=12):
    random = np.random.default_rng(0)

    def mangled(data):
        at = int(random.integers(random.choice([min(len(data), 40), len(data)])))
        size = int(random.choice([1, 4, 600, len(data)]))
        return (
            data[:at]
            + [b"", bytes(size), random.bytes(size)][random.integers(3)]
            + data[at + size :]
        )

    with av.open(io.BytesIO(recorded(codec, format, pix_fmt, **options))) as container:
        stream = container.streams.video[0]
        first, *later = [bytes(packet) for packet in container.demux(stream) if packet.size]
        for _ in range(rounds):
            decoder = Decoder(stream, preset="fast")
            pictures = decoder.decode(first)
            for data in (*later[:2], first):
                pictures += decoder.decode(mangled(data), incomplete=random.random() < 0.3)
            pictures += decoder.decode(None)
            assert pictures[0].status == "clean"
            assert all((p.status == "clean") == (not p.causes) for p in pictures)


def test_v210_is_exact_at_a_width_that_ffmpegs_threads_get_wrong():
    file = recorded("v210", "mov", "yuv422p10le", count=40)
    assert_honest(read(file), plain_read(file))


def test_zero_runs():
    assert zero_runs(b"a" + bytes(40) + b"b" + bytes(31) + b"c" + bytes(32)) == [
        range(1, 41),
        range(74, 106),
    ]
