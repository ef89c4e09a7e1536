"""The seams between copied and replaced pictures."""

import random
import re
import struct
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest
from clips import add_video, frames, make_clip, packets, write_video
from repairs import (
    COUNT,
    HIT,
    STREAMS,
    checked_repair,
    coded_stream,
    recording,
    remuxed,
    replaced,
)
from shared_data import DATA, needs_data
from streams import drop_chunks, drop_pictures, drop_slice, encode, mux, plain_decode, same

from fse_codec.decoding.group import PART_LENGTH
from fse_codec.evaluation.damage import Damage, Kind, damage_file
from fse_codec.ffmpeg.filtering import is_top_field_first
from fse_codec.ffmpeg.library import reorder_depth
from fse_codec.ffmpeg.tags import frame_aspect, side_data
from fse_codec.writing.splicing import splicer
from fse_codec.writing.splicing.decoding_times import DecodingTimes

ROUTES = [(".ts", ".mp4"), (".mp4", ".mkv"), (".mkv", ".ts")]


@pytest.mark.parametrize(("given", "wanted"), ROUTES)
@pytest.mark.parametrize("name", STREAMS)
def test_only_the_damaged_group_is_replaced(name, given, wanted, tmp_path):
    source, output = recording(name, tmp_path / f"in{given}"), tmp_path / f"out{wanted}"
    report, shown = checked_repair(source, output)
    assert HIT in replaced(report)
    assert set(replaced(report)) <= set(range(11, 30))
    assert not report.notes
    original = plain_decode(coded_stream(name), STREAMS[name][0])
    assert all(same(shown[i], original[i]) for i in range(COUNT) if i not in replaced(report))


@pytest.mark.parametrize("extension", [".mp4", ".mkv"])
@pytest.mark.parametrize("name", ["h264", "h264-open", "hevc-open", "mpeg2-open"])
def test_seeking_works_in_any_order(name, extension, tmp_path):
    output = tmp_path / f"out{extension}"
    _, shown = checked_repair(recording(name, tmp_path / "in.mp4", (2, 31)), output)
    with av.open(str(output)) as container:
        stream = container.streams.video[0]
        for index in (35, 20, 3, 47, 33, 18):
            container.seek(shown[index].pts, stream=stream)
            frame = next(f for f in container.decode(stream) if f.pts >= shown[index].pts)
            assert same(frame, shown[index]), index


@pytest.mark.parametrize("name", ["h264-open", "hevc-open", "mpeg2-open"])
def test_datagrams_lost_anywhere(name, tmp_path):
    data = mux(coded_stream(name), STREAMS[name][0])
    for seed in range(3):
        lost = random.Random(seed).sample(range(4, len(data) // 1316), 2)
        checked_repair(
            remuxed(drop_chunks(data, 1316, lost), tmp_path / "in.ts"), tmp_path / "o.mp4"
        )


@pytest.mark.parametrize("name", ["h264-open", "hevc-open", "mpeg2-open"])
def test_a_recording_that_begins_at_an_open_group(name, tmp_path):
    coded = coded_stream(name)
    start = next(index for index, picture in enumerate(coded) if picture.pts in (14, 15))
    source = remuxed(mux(coded[start:], STREAMS[name][0]), tmp_path / "in.ts")
    report, _ = checked_repair(source, tmp_path / "out.mp4")
    assert report.skipped
    assert not replaced(report)


@pytest.mark.parametrize("extension", [".ts", ".mp4", ".mkv"])
@pytest.mark.parametrize("name", ["h264-open", "hevc-open", "mpeg2-open"])
def test_an_undamaged_input_is_copied_byte_for_byte(name, extension, tmp_path):
    source, output = recording(name, tmp_path / f"in{extension}", ()), tmp_path / f"out{extension}"
    assert "all clean; only remuxed" in checked_repair(source, output)[0].summary()
    assert packets(output) == packets(source)


def test_a_gap_that_harms_no_picture_replaces_none(tmp_path):
    data = mux(encode("hevc", count=12), "hevc")
    text = data.index(b"x265") // 188 + 2  # In the encoder's note about itself.
    source = remuxed(drop_chunks(data, 188, {text}), tmp_path / "in.ts")
    assert not replaced(checked_repair(source, tmp_path / "out.mp4")[0])


def test_a_long_group_is_copied_up_to_its_damage(tmp_path):
    count = 3 * PART_LENGTH
    coded = drop_pictures(encode("h264", count=count, gop=1000, b=3), count - 16)
    report, _ = checked_repair(remuxed(mux(coded, "h264"), tmp_path / "in.ts"), tmp_path / "o.mkv")
    assert replaced(report) == list(range(count - 19, count))


def test_a_repaired_file_can_be_repaired_again(tmp_path):
    checked_repair(recording("hevc-open", tmp_path / "in.ts"), tmp_path / "once.ts")
    data = (tmp_path / "once.ts").read_bytes()
    source = remuxed(drop_chunks(data, 188, {len(data) // 188 * 2 // 3}), tmp_path / "again.ts")
    assert replaced(checked_repair(source, tmp_path / "twice.mp4")[0])


def test_noise_gets_a_finer_quantiser_than_the_source_had(tmp_path):
    noise = np.random.default_rng(1)

    def grain(frame):
        pixels = frame.to_ndarray() + noise.normal(0, 12, (96, 96))
        return av.VideoFrame.from_ndarray(pixels.clip(0, 255).astype(np.uint8), "yuv420p")

    with av.open(str(tmp_path / "in.ts"), "w") as container:
        stream = add_video(container, options={"qp": "34", "x264-params": "slices=2:bframes=0"})
        write_video(container, stream, range(12), grain)
    damage_file(tmp_path / "in.ts", tmp_path / "hit.ts", Damage(Kind.SLICES, rate=0.3, seed=1))
    assert replaced(checked_repair(tmp_path / "hit.ts", tmp_path / "out.mp4")[0])


def _described(data, codec):
    decoder = av.CodecContext.create(codec, "r")
    (frame,) = decoder.decode(av.Packet(data)) + decoder.decode(None)
    tags = "color_range", "colorspace", "color_primaries", "color_trc", "profile", "level"
    return (
        [getattr(decoder, tag, None) for tag in tags],
        (frame.format.name, frame_aspect(frame), frame.interlaced_frame, is_top_field_first(frame)),
        [side_data(frame, kind) for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")],
    )


DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
COLOUR = "colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc"


@pytest.mark.parametrize(
    ("codec", "params", "settings"),
    [
        ("h264", "level=31:sar=16/11:bff=1:fullrange=on", {"options": (("profile", "main"),)}),
        ("h264", f"{COLOUR}:mastering-display={DISPLAY}:cll=1000,400", {"pix_fmt": "yuv420p10le"}),
        ("hevc", f"{COLOUR}:master-display={DISPLAY}:max-cll=900,90", {"pix_fmt": "yuv420p10le"}),
        ("mpeg2video", "", {"options": (("aspect", "32/27"), ("flags", "+ildct"))}),
    ],
    ids=["h264-main", "h264-hdr", "hevc-hdr", "mpeg2"],
)
def test_replaced_pictures_match_the_source(codec, params, settings, tmp_path):
    coded = encode(codec, params and f"slices=2:open-gop=0:{params}", **settings)
    source = remuxed(mux(drop_slice(coded, codec, 14, 1), codec), tmp_path / "in.ts")
    report, _ = checked_repair(source, tmp_path / "out.ts")
    assert replaced(report)[0] == 12
    written = packets(tmp_path / "out.ts")
    assert _described(written[12][1], codec) == _described(coded[0].data, codec)


def test_rotation_and_the_containers_aspect_ratio_are_kept(tmp_path):
    source = recording("h264", tmp_path / "in.mp4")
    data = bytearray(source.read_bytes())
    matrix = data.index(b"tkhd") + 44
    data[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)
    data[matrix + 36 : matrix + 40] = struct.pack(">i", 384 << 16)  # Shown twice as wide.
    source.write_bytes(data)
    for output in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        report, shown = checked_repair(source, output)
        assert not report.notes
        assert {frame.rotation for frame in shown} == {-90}
        with av.open(str(output)) as container:
            assert container.streams.video[0].sample_aspect_ratio == Fraction(2)
    said = " ".join(checked_repair(source, tmp_path / "out.ts")[0].notes)
    assert "rotation is lost" in said
    assert "aspect ratio is lost" in said


@pytest.mark.parametrize(("extension", "expected"), [(".mp4", 0), (".mkv", 7)])
def test_what_an_edit_list_hides_stays_hidden(extension, expected, tmp_path):
    options = {"x264-params": "keyint=12:scenecut=0"}
    source = make_clip(tmp_path / "in.mp4", stamps=range(-5, 19), options=options)
    report, shown = checked_repair(source, tmp_path / f"out{extension}")
    assert len(shown) == len(frames(source)) == 19
    assert len(replaced(report)) == expected


@needs_data
@pytest.mark.parametrize(
    "name", ["hevc_open_gop_editlist.mp4", "h264_xavc_422_10bit.264", "h264_res_change.mp4"]
)
def test_odd_files_are_only_remuxed(name, tmp_path):
    assert not replaced(checked_repair(DATA / "clean" / name, tmp_path / "out.mp4")[0])


@needs_data
def test_garbage_that_looks_like_a_parameter_set_is_not_kept(tmp_path):
    report, _ = checked_repair(DATA / "cases" / "mp4_zeros_h264.mp4", tmp_path / "out.mp4")
    assert set(replaced(report)) <= set(range(25, 50))


@needs_data
def test_a_broadcast_in_fields_is_copied_from_its_open_key_frame_on(monkeypatch, tmp_path):
    monkeypatch.setattr(splicer, "_SHORTEST_COPY", 1)
    report, _ = checked_repair(DATA / "damaged" / "dvb_h264_1080i_midgop.ts", tmp_path / "out.mkv")
    assert len(replaced(report)) < report.counts.total()


def test_replaced_pictures_state_the_sources_reordering(tmp_path):
    checked_repair(recording("h264", tmp_path / "in.ts", (2,)), tmp_path / "out.ts")
    decoder = av.CodecContext.create("h264", "r")
    decoder.decode(av.Packet(packets(tmp_path / "out.ts")[0][1]))
    assert reorder_depth(decoder) == 2


def test_decoding_times_rise_where_the_reordering_deepens():
    clock, segments = DecodingTimes(40, 0), [[0, 40], [80, 240, 160, 120, 200], [280], [360, 320]]
    decoding = [time for segment in segments for time in clock.assign(segment)]
    assert all(earlier < later for earlier, later in pairwise(decoding))
    shown = [time for segment in segments for time in segment]
    assert all(dts <= pts for dts, pts in zip(decoding, shown, strict=True))


def test_a_cut_below_the_visible_picture_is_not_copied(tmp_path):
    options = {"size": (192, 112), "options": (("flags", "+ildct+ilme"),)}
    data = mux(encode("mpeg2video", **options), "mpeg2video")
    last_row = [found.start() for found in re.finditer(b"\0\0\1\x08", data)][12]
    (source := tmp_path / "in.ts").write_bytes(drop_chunks(data, 188, {last_row // 188 + 2}))
    report, _ = checked_repair(source, tmp_path / "out.ts")
    assert 12 in replaced(report)
