"""Lost pictures are noticed, made up at their time, and used as references."""

import io
from dataclasses import replace

import av
import pytest
from clips import make_clip
from shared_data import DATA, needs_data
from stored import examine, overwrite, places
from streams import (
    as_shown,
    assert_honest,
    decode,
    drop_pictures,
    edit_slice,
    encode,
    frames_of,
    grey_share,
    joined,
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
from fse_codec.evaluation.damage import Damage, Kind, damage_file
from fse_codec.timeline.gap_counter import MAX_FILLED

CODECS = ["h264", "hevc", "mpeg2video"]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(
    ("b", "lost"),
    [
        (0, (1,)),
        (0, (5,)),
        (0, (11,)),
        (0, (12,)),
        (0, (4, 5, 6)),
        (0, (11, 12, 13)),
        (2, (4,)),
        (2, (5,)),
        (2, (6,)),
        (2, (12,)),
        (2, (4, 5, 6)),
    ],
)
def test_a_lost_picture_is_synthesized_at_its_time(codec, b, lost):
    coded = encode(codec, count=36, b=b)
    clean, damaged = plain_read(mux(coded, codec)), mux(drop_pictures(coded, *lost), codec)
    pictures = read(damaged)
    assert_honest(pictures, clean)
    assert tuple(i for i, p in enumerate(pictures) if p.status == "synthesized") == lost
    assert pictures[lost[0]].mask.all()
    assert statuses(pictures).endswith("." * 12)
    assert max(grey_share(picture.frame) for picture in pictures) < 0.004  # The scene's own.
    # With a single picture before the loss there is no motion to carry on, so it is a draw.
    lead = -0.05 if lost == (1,) else 0.2
    assert (
        psnr(frames_of(pictures), clean) > psnr(as_shown(plain_read(damaged), clean), clean) + lead
    )


@pytest.mark.parametrize("codec", CODECS)
def test_steady_motion_is_carried_into_a_lost_picture(codec):
    coded = encode(codec)
    clean, made_up = plain_decode(coded, codec), decode(drop_pictures(coded, 7), codec)[7]
    assert psnr([made_up.frame], clean[7:8]) > psnr(clean[6:7], clean[7:8]) + 15


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize(("b", "lost"), [(0, 5), (0, 12), (2, 17), (2, 18)])
def test_headers_alone_reveal_a_loss_in_a_raw_stream(codec, b, lost):
    pictures = read(
        b"".join(p.data for p in drop_pictures(encode(codec, count=36, b=b), lost)), format=codec
    )
    assert len(pictures) == 36
    assert [i for i, p in enumerate(pictures) if p.status == "synthesized"] == [lost]


@pytest.mark.parametrize(("b", "gop"), [(0, 17), (0, 18), (2, 23), (2, 25), (2, 27), (3, 33)])
def test_a_lost_idr_picture_near_a_wrap_of_the_frame_number(b, gop):
    coded = encode("h264", count=gop + 10, gop=gop, b=b)
    clean, pictures = plain_read(mux(coded, "h264")), read(mux(drop_pictures(coded, gop), "h264"))
    assert statuses(pictures) == "." * gop + "S" + "i" * 9
    assert psnr(frames_of(pictures[gop:]), clean[gop:]) > 30.5


def test_a_lost_b_picture_is_never_taken_for_a_lost_idr_picture():
    coded = encode("h264", "b-pyramid=none", count=40, gop=40, b=1)
    for pts in range(27, 37, 2):  # The frame number wraps in here.
        decoder, pictures, lost = fse_codec.Decoder("h264"), [], False
        for picture in coded:
            if picture.pts != pts:
                pictures += decoder.decode(to_packet(picture), after_loss=lost)
            lost = picture.pts == pts
        assert statuses(pictures + decoder.decode(None)) == "." * pts + "S" + "." * (39 - pts)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("pts", [6, 12])
def test_a_picture_cut_inside_its_header_is_made_up_once(codec, pts):
    coded = encode(codec, b=2)
    pictures = decode(edit_slice(coded, codec, pts, 0, lambda unit: unit[:2]), codec)
    assert [picture.frame.pts for picture in pictures] == list(range(24))
    assert pictures[pts].status == "synthesized"


def test_a_lost_b_reference_is_not_taken_for_the_lost_anchor_after_it():
    coded = encode("h264", count=32, gop=40, b=7)
    pictures = read(mux(drop_pictures(coded, 9, 10, 11, 12, 24), "h264"))
    assert_honest(pictures, plain_read(mux(coded, "h264")))
    assert statuses(pictures)[8:16] == ".SSSSiii"


@pytest.mark.parametrize("params", ["", "crop-rect=0,0,48,64"])
def test_a_long_run_of_lost_pictures_keeps_a_cropped_size(params):
    coded = encode("h264", params, count=30, gop=30, size=(184, 120))
    clean, pictures = (
        plain_decode(coded, "h264"),
        decode(drop_pictures(coded, *range(3, 14)), "h264"),
    )
    sizes = [(picture.frame.width, picture.frame.height) for picture in pictures]
    assert sizes == [(frame.width, frame.height) for frame in clean]


def test_a_lost_hevc_idr_picture_does_not_disorder_the_rest():
    coded = encode("hevc", "open-gop=0", count=36, b=2)
    pictures = read(mux(drop_pictures(coded, 12), "hevc"))
    assert_honest(pictures, plain_read(mux(coded, "hevc")))
    assert statuses(pictures) == "." * 12 + "S" + "i" * 11 + "." * 12


@pytest.mark.parametrize("format", ["mp4", "matroska"])
def test_length_prefixed_units(format, tmp_path):
    clean = make_clip(
        tmp_path / f"clean.{format.replace('matroska', 'mkv')}",
        "libx265",
        count=30,
        options={"x265-params": "log-level=none:bframes=0"},
    )
    damaged = clean.with_stem("damaged")
    record = damage_file(clean, damaged, Damage(Kind.PICTURES, rate=0.1, seed=2))
    pictures = read(damaged.read_bytes())
    assert_honest(pictures, plain_read(clean))
    assert statuses(pictures).count("S") == len(record["hits"]) > 0


@pytest.mark.parametrize("codec", CODECS)
def test_a_second_of_missing_video_keeps_the_duration(codec):
    coded = encode(codec, count=72, b=2)
    data = mux(coded, codec)
    start, end = (len(mux(coded[:count], codec)) // 188 * 188 for count in (20, 45))
    pictures = read(data[:start] + data[end:])
    assert_honest(pictures, plain_read(data))
    assert statuses(pictures).count("S") == 25


@pytest.mark.parametrize("first", [7, 12])
def test_a_picture_after_a_gap_does_not_take_the_time_of_one_that_fell_into_it(first):
    """Of the first packet only the time is left, and of the key frame's only the slices."""
    data = mux(encode("hevc", "open-gop=0:info=1:repeat-headers=1", count=36), "hevc")
    start = data.index(b"\0\0\1\x46", places(data)[first].start) + 4
    end = data.index(b"options:", places(data)[12].start) + 800
    pictures = read(overwrite(data, start, bytes(end - start)))
    assert_honest(pictures, plain_read(data))
    assert statuses(pictures) == "." * first + "S" * (12 - first) + "." * (36 - 12)


@pytest.mark.parametrize("jump", [MAX_FILLED + 50, 10**6, 2**33 // 3600 - 40])
def test_a_timestamp_jump_or_wrap_yields_no_flood(jump):
    coded = encode("h264", count=36)
    moved = [replace(p, pts=p.pts + jump, dts=p.dts + jump) if p.pts >= 12 else p for p in coded]
    assert statuses(read(mux(moved, "h264"))) == "." * 36


@pytest.mark.parametrize("codec", CODECS)
def test_joining_in_mid_gop(codec):
    coded = encode(
        codec,
        {"h264": "repeat-headers=1", "hevc": "repeat-headers=1"}.get(codec, ""),
        count=36,
        b=2,
    )
    clean = plain_read(mux(coded, codec))
    with fse_codec.open(io.BytesIO(mux(coded[5:], codec))) as video:
        pictures = list(video)
        assert len(pictures) + video.skipped == 31
    first = statuses(pictures).index(".")
    assert statuses(pictures)[first:] == "." * 24
    assert all(map(same, frames_of(pictures[first:]), clean[12:]))


@pytest.mark.filterwarnings("ignore::fse_codec.ConcealmentUnavailableWarning")
@pytest.mark.parametrize("codec", ["vp8", "vp9"])
def test_a_missing_vpx_frame_is_flagged_and_keeps_its_time(codec):
    coded, decoder, pictures = (
        encode(codec, options=(("lag-in-frames", "0"), ("keyint_min", "12"))),
        fse_codec.Decoder(codec),
        [],
    )
    for picture in drop_pictures(coded, 7):
        pictures += decoder.decode(to_packet(picture), after_loss=picture.pts == 8)
    pictures += decoder.decode(None)
    assert_honest(pictures, plain_decode(coded, codec))
    # The lost frame has updated VP8's probabilities, so the later ones are misread, and fall short.
    assert statuses(pictures) == "." * 7 + {"vp8": "SCCCC", "vp9": "Siiii"}[codec] + "." * 12


def test_a_loss_that_took_no_picture_is_no_damage():
    decoder = fse_codec.Decoder("h264")
    pictures = [
        out for p in encode("h264") for out in decoder.decode(p.data, after_loss=p.pts == 8)
    ]
    assert statuses(pictures + decoder.decode(av.Packet())) == "." * 24


@needs_data
@pytest.mark.parametrize(
    ("name", "count"), [("BA_MW_D_P_LOST.264", 100), ("BA_MW_D_IDR_LOST.264", 97)]
)
def test_the_conformance_stream_with_pictures_removed(name, count):
    pictures = read((DATA / "damaged" / name).read_bytes())
    assert len(pictures) == count
    assert statuses(pictures)[-72:] == "ii" + "." * 70
    assert all(
        map(same, frames_of(pictures[-70:]), plain_read(DATA / "clean" / "BA_MW_D.264")[-70:])
    )


def remuxed(coded, codec, format):
    buffer = io.BytesIO()
    with av.open(io.BytesIO(mux(coded, codec))) as source, av.open(buffer, "w", format) as target:
        stream = target.add_stream_from_template(source.streams[0], opaque=True)
        for packet in source.demux():
            if packet.size:
                packet.stream = stream
                target.mux(packet)
    return buffer.getvalue()


@pytest.mark.parametrize("format", ["mp4", "matroska"])
@pytest.mark.parametrize("lost", [22, 23])
def test_a_leading_mpeg2_picture_that_was_lost_before_muxing(format, lost):
    coded = drop_pictures(encode("mpeg2video", count=36, b=2), lost)
    assert statuses(read(remuxed(coded, "mpeg2video", format))) == "." * lost + "S" + "." * (
        35 - lost
    )


@pytest.mark.parametrize("codec", CODECS)
def test_a_pause_before_a_key_frame_is_no_loss_in_a_stored_file(codec):
    coded = encode(codec, count=36)
    moved = [replace(p, pts=p.pts + 1, dts=p.dts + 1) if p.pts >= 24 else p for p in coded]
    assert statuses(read(remuxed(moved, codec, "matroska"))) == "." * 36


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("count", [17, 18, 19])
def test_a_copy_that_stops_amid_reordered_pictures_is_not_damaged(codec, count):
    coded = encode(codec, count=36, b=3)[:count]
    assert statuses(read(remuxed(coded, codec, "mp4"))) == "." * count
    # A recording in a transport stream shows its end in no other way.
    assert {cause for p in read(mux(coded, codec)) for cause in p.causes} <= {"cut_short"}


def test_a_b_picture_lost_just_before_the_end_of_a_stored_file_is_noticed():
    coded = encode("mpeg2video", count=36, b=2)[:19]
    assert statuses(read(remuxed(drop_pictures(coded, 16), "mpeg2video", "mp4"))).count("S") == 1


@pytest.mark.parametrize("lost", [18, 20, 22])
def test_a_long_loss_that_takes_an_idr_picture_hides_none_after_it(lost):
    """The made-up IDR picture has to lie within half a wrap of the order count."""
    coded = encode("h264", "b-pyramid=normal:ref=1", count=60, gop=28, b=2)
    data = mux(coded, "h264", "matroska")
    start, end = places(data)[26].start + 20, places(data)[26 + lost].start - 20
    outcome = examine(overwrite(data, start, bytes(end - start)))
    outcome.assert_complete(data)
    assert "i" in outcome.statuses


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("b", [0, 2])
@pytest.mark.parametrize(("count", "pause"), [(41, 3), (36, 1), (36, 10)])
def test_recordings_joined_with_a_pause_gain_no_picture(codec, b, count, pause):
    coded = encode(codec, count=count, b=b)
    later = [replace(p, pts=p.pts + count + pause, dts=p.dts + count + pause) for p in coded]
    assert statuses(read(mux([*coded, *later], codec))) == "." * 2 * count


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("lost", [(35,), (33, 34, 35)])
def test_the_end_of_a_group_that_the_sender_dropped_is_no_pause(codec, lost):
    pictures = read(mux(drop_pictures(encode(codec, count=48), *lost), codec))
    assert statuses(pictures) == "." * lost[0] + "S" * len(lost) + "." * 12


@pytest.mark.parametrize("encoder", ["libx264", "mpeg2video"])
@pytest.mark.parametrize("skip", [1, 36])
def test_a_variable_rate_that_repair_writes_to_a_transport_stream_is_clean(encoder, skip, tmp_path):
    stamps = [*range(skip), *range(skip + 3, 51)]
    options = {"g": "12", "bf": "2" if skip == 1 else "0", "sc_threshold": "0"}
    clip = make_clip(tmp_path / "a.mp4", encoder, stamps=stamps, options=options)
    fse_codec.repair(clip, tmp_path / "a.ts")
    assert statuses(read((tmp_path / "a.ts").read_bytes())) == "." * 48


@pytest.mark.parametrize(
    ("lengths", "lost"),
    [((12, 12, 12, 11, 12), range(36, 47)), ((12, 7, 12, 12, 12, 9, 12), (62, 63))],
    ids=["a group that a cut ends", "before a second cut"],
)
def test_a_loss_that_ends_at_a_scene_cut_is_no_pause(lengths, lost):
    coded = joined(*(encode("h264", count=length) for length in lengths))
    pictures = read(mux(drop_pictures(coded, *lost), "h264"))
    assert statuses(pictures) == "." * lost[0] + "S" * len(lost) + "." * 12


@pytest.mark.parametrize("format", ["mpegts", "matroska", "mpeg2video"])
def test_a_lost_key_frame_is_noticed_though_the_next_count_fits_the_short_group_before(format):
    coded = joined(encode("mpeg2video", b=2), encode("mpeg2video", b=2))
    assert statuses(read(mux(coded, "mpeg2video", format))) == "." * 48
    pictures = read(mux(drop_pictures(coded, 24), "mpeg2video", format))
    assert statuses(pictures) == "." * 24 + "S" + "i" * 11 + "." * 12


@pytest.mark.parametrize("b", [0, 2])
def test_losing_the_key_frame_that_changes_the_size_adds_no_pictures(b):
    coded = joined(encode("hevc", b=b), encode("hevc", b=b, size=(256, 160)))
    assert statuses(read(mux(coded, "hevc"))) == "." * 48
    found = statuses(read(mux(drop_pictures(coded, 24), "hevc")))
    assert len(found) == 48
    assert found[:24] + found[36:] == "." * 36
    assert "." not in found[24:36]
