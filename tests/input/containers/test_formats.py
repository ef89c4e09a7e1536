"""The evidence that only one container has."""

import io
import random
import re
from fractions import Fraction

import av
import pytest
from clips import refusal
from shared_data import DATA, needs_data
from stored import COUNT, GROUP, SECTOR, Pipe, examine, overwrite, places, stored, truth, write
from streams import encode, same, to_packet

from fse_codec.errors import InvalidInputError
from fse_codec.input.routing import open_source
from fse_codec.picture import Cause

KEY = "00112233445566778899aabbccddeeff"
ONE_GROUP_LOST = "." * GROUP + "S" * GROUP + "." * 2 * GROUP


def offsets(data, name):
    return [found.start() for found in re.finditer(re.escape(name), data)]


def fragments(data):
    return [at - 4 for at in offsets(data, b"moof")]


@pytest.mark.parametrize("stamps", [range(COUNT), (*range(12), 15, 16, 22, *range(30, 55))])
def test_mp4_samples_that_are_gone_keep_their_times(stamps):
    data = damaged = stored("mp4", stamps)
    for start, size in places(data)[GROUP : 2 * GROUP]:
        damaged = overwrite(damaged, start, bytes(size))
    outcome = examine(damaged)
    outcome.assert_complete(data)
    assert (outcome.statuses, outcome.causes) == (ONE_GROUP_LOST, {Cause.ZEROED_BYTES})


@pytest.mark.parametrize("kind", ["mp4", "mp4-hevc", "mkv-live", "h264"])
def test_a_zeroed_sector_is_a_gap_at_its_byte(kind):
    data = stored(kind)
    start, size = places(data)[GROUP]
    outcome = examine(overwrite(data, start + size - SECTOR - 100, bytes(SECTOR)))
    outcome.assert_complete(data)
    hit = outcome.pictures[GROUP]
    assert hit.causes == (Cause.ZEROED_BYTES,)
    assert hit.mask[-1, -1]
    assert not hit.mask[0, 0]


def test_garbage_does_not_replace_a_parameter_set():
    data = stored("mp4")
    start, size = places(data)[GROUP + 1]
    other = bytes.fromhex("6742c00ad902c4ec0440000003004000000c83c48992")  # Of another size.
    garbage = len(other).to_bytes(4) + other + random.Random(2).randbytes(size)
    outcome = examine(overwrite(data, start, garbage[:size]))
    outcome.assert_complete(data)
    assert outcome.statuses.endswith("." * 2 * GROUP)


def test_an_edit_list_is_harmless():
    data = stored("mp4", range(-4, COUNT))
    assert len(truth(data)) == COUNT
    examine(data).assert_undamaged(data)


@pytest.mark.parametrize("cause", [Cause.ZEROED_BYTES, Cause.BROKEN_CONTAINER, Cause.MISSING_DATA])
def test_the_fragments_after_a_lost_one_are_read(cause):
    data = stored("fmp4", movflags="frag_keyframe+empty_moov+default_base_moof")
    second, third = fragments(data)[1:3]
    damaged = {
        Cause.ZEROED_BYTES: overwrite(data, second, bytes(200)),
        Cause.BROKEN_CONTAINER: overwrite(data, second + 30, random.Random(3).randbytes(100)),
        Cause.MISSING_DATA: data[:second] + data[third:],
    }
    outcome = examine(damaged[cause])
    outcome.assert_complete(data)
    is_scavenged = cause is not Cause.MISSING_DATA  # Only the table of its samples is gone.
    assert outcome.statuses == ("." * COUNT if is_scavenged else ONE_GROUP_LOST)
    assert outcome.causes == {cause}


def test_the_samples_of_a_last_fragment_with_no_moof_are_found():
    data = stored("fmp4")
    outcome = examine(overwrite(data, fragments(data)[-1], bytes(SECTOR)))
    outcome.assert_complete(data)
    assert outcome.statuses == "." * 3 * GROUP + "S" + "i" * (GROUP - 1)


@pytest.mark.parametrize("number", [1, 3])
def test_zeros_from_one_fragment_into_the_next(number):
    data = stored("fmp4")
    start, end = places(data)[number * GROUP - 3].start, places(data)[number * GROUP].start + 99
    examine(overwrite(data, start, bytes(end - start))).assert_complete(data)


@pytest.mark.parametrize("kept", [3, 20, 100])
def test_a_file_cut_inside_a_moof_ends_early(kept):
    data = stored("fmp4")
    outcome = examine(data[: fragments(data)[2] + kept])
    assert outcome.statuses == "." * 2 * GROUP
    assert outcome.causes == {Cause.CUT_SHORT}


def test_encrypted_mp4_is_refused_unless_the_key_is_given(tmp_path):
    path = tmp_path / "locked.mp4"
    scheme = {"encryption_scheme": "cenc-aes-ctr", "encryption_key": KEY, "encryption_kid": KEY}
    write(str(path), "mp4", movflags="faststart", **scheme)
    assert "is encrypted" in refusal("probe", path)
    with pytest.raises(InvalidInputError, match="is encrypted"):
        examine(Pipe(path.read_bytes()))
    examine(path, options={"decryption_key": KEY}).assert_undamaged(stored("mp4"))


def test_a_failed_checksum_puts_its_cluster_in_doubt():
    data = stored("mkv")
    start, size = places(data)[GROUP + 4]
    outcome = examine(overwrite(data, start + size - 1, bytes([data[start + size - 1] ^ 0x80])))
    outcome.assert_complete(data)
    assert outcome.causes == {Cause.FAILED_CHECKSUM}
    assert outcome.statuses.count(".") == COUNT - GROUP


def test_blocks_after_a_break_are_salvaged_although_their_cluster_has_no_header():
    data = stored("mkv")
    outcome = examine(overwrite(data, offsets(data, b"\x1f\x43\xb6\x75")[1], bytes(SECTOR)))
    outcome.assert_complete(data)
    assert outcome.statuses == "." * GROUP + "S" + "i" * (GROUP - 1) + "." * 2 * GROUP


def test_the_rest_of_a_broken_cluster_is_read():
    data = stored("mkv")
    outcome = examine(overwrite(data, places(data)[3].start - 3, bytes(40)))
    outcome.assert_complete(data)
    assert outcome.statuses.count("S") == 1


@needs_data
def test_an_mxf_file_cut_inside_a_field_picture_is_not_clean():
    buffer = io.BytesIO()
    with (
        av.open(DATA / "clean/h264_xavc_422_10bit.264") as source,
        av.open(buffer, "w", "mxf") as out,
    ):
        stream = out.add_stream("libx264", 25)
        for number, packet in enumerate(p for p in source.demux() if p.size):
            packet.pts = packet.dts = number
            packet.time_base, packet.duration = Fraction(1, 25), 1
            packet.stream = stream
            out.mux(packet)
    data = buffer.getvalue()
    start, size = places(data)[-1]
    outcome = examine(data[: start + size - 50])
    assert Cause.CUT_SHORT in outcome.causes
    for picture in outcome.pictures:
        assert picture.status != "clean" or any(same(picture.frame, f) for f in truth(data))
    assert set(outcome.statuses) != {"."}


def test_a_program_stream_that_lacks_a_whole_wrap_of_frame_num(tmp_path):
    buffer = io.BytesIO()
    with av.open(buffer, "w", "vob") as container:
        stream = container.add_stream("libx264", 25)
        stream.width, stream.height = 192, 128
        pictures = encode("h264", "ref=1", count=48, gop=40)
        for picture in (*pictures[:12], *pictures[28:]):
            packet = to_packet(picture)
            packet.stream = stream
            container.mux(packet)
    assert "S" * 16 in examine(buffer.getvalue()).statuses


def test_the_empty_sectors_of_a_video_cd_are_harmless():
    data = stored("vob")
    examine(data[:4096] + bytes(2 * 2324) + data[4096:]).assert_undamaged(data)


def test_a_program_stream_keeps_its_duration_and_is_found_behind_a_header():
    data = stored("vob")
    at = len(data) // 2 // 2048 * 2048
    damaged = b"IMKH".ljust(40, b"\0") + overwrite(data, at, bytes(2048))
    assert Cause.ZEROED_BYTES in examine(damaged).causes
    with open_source(io.BytesIO(damaged)) as source, av.open(io.BytesIO(data)) as plain:
        assert source.container.duration == plain.duration


@pytest.fixture
def playlist(tmp_path):
    path = tmp_path / "list.m3u8"
    write(str(path), "ts", format="hls", hls_time="0.4", hls_list_size="0")
    return path


def test_a_missing_segment_is_named_and_keeps_its_place(playlist):
    assert examine(playlist).statuses == "." * COUNT
    playlist.with_name("list1.ts").unlink()
    outcome = examine(playlist)
    assert (outcome.statuses, outcome.causes) == (ONE_GROUP_LOST, {Cause.MISSING_SEGMENT})
    assert outcome.faults[0].message == "list1.ts is missing or empty"


def test_packets_lost_inside_a_segment_are_found(playlist):
    segment = playlist.with_name("list2.ts")
    data = segment.read_bytes()
    segment.write_bytes(data[: 8 * 188] + data[9 * 188 :])
    assert examine(playlist).causes == {Cause.PACKET_LOSS}


def test_a_raw_stream_that_ends_after_parameter_sets_ends_early():
    data = stored("h264")
    outcome = examine(data[: offsets(data, b"\0\0\1\x65")[2]])
    assert (outcome.statuses, outcome.causes) == ("." * 2 * GROUP, {Cause.CUT_SHORT})


def test_padding_between_the_units_of_a_raw_stream_is_harmless():
    data = stored("h264")
    examine(data.replace(b"\0\0\0\1", bytes(700) + b"\1")).assert_undamaged(data)


@pytest.mark.parametrize("key", [GROUP, 3 * GROUP], ids=["stated", "seen"])
def test_a_raw_stream_gets_back_the_end_of_a_group_of_the_usual_length(key):
    data = stored("h264")
    start, end = places(data)[key - 3].start, places(data)[key + 1].start
    outcome = examine(overwrite(data, start, bytes(end - start - 20)))
    outcome.assert_complete(data)


@pytest.mark.parametrize("first", range(2, 12, 2))
def test_whole_packs_missing_from_a_program_stream(first):
    data = stored("vob-b")
    outcome = examine(data[: first * 2048] + data[(first + 3) * 2048 :])
    assert [p.frame.pts for p in outcome.pictures] == [f.pts for f in truth(data)]
    assert outcome.causes


@pytest.mark.parametrize("kept", [40, 60, 90])
def test_a_table_of_samples_that_ends_in_zeros_does_not_cost_the_file(kept):
    data = stored("fmp4")
    at = data.index(b"trun", fragments(data)[1]) + kept
    end = data.index(b"traf", at) - 4
    outcome = examine(overwrite(data, at, bytes(end - at)))
    outcome.assert_complete(data)
    assert outcome.faults


def test_the_samples_before_an_overwritten_fragment_are_doubted():
    data = stored("fmp4", audio_seconds=0.1)
    at = fragments(data)[2] - 2
    outcome = examine(overwrite(data, at, random.Random(5).randbytes(100)))
    outcome.assert_complete(data)
    assert set(outcome.statuses[GROUP : 2 * GROUP]) != {"."}


@pytest.mark.parametrize("kind", ["mp4", "fmp4", "mkv", "avi", "mxf", "flv", "ogg", "asf"])
def test_a_tag_after_a_finished_file_is_harmless(kind):
    data = stored(kind)
    examine(data + b"TAG" + b"A title".ljust(125)).assert_undamaged(data)


def test_a_cut_clip_wrapped_mxf_file_keeps_its_earlier_pictures_clean():
    data = stored("mxf", format="mxf_opatom")
    outcome = examine(data[: len(data) * 2 // 3])
    outcome.assert_true_to(data)
    assert outcome.statuses.startswith("." * 2 * GROUP)
    assert outcome.causes == {Cause.CUT_SHORT}


@pytest.mark.parametrize("kind", ["flv", "ts"])
@pytest.mark.parametrize(("place", "origin"), [(3, 33), (33, 3)])
def test_sectors_from_another_time_add_no_pictures(kind, place, origin):
    data = stored(kind)
    at, start = places(data)[place].start + 100, places(data)[origin].start - 50
    foreign = data[start : places(data)[origin + 3].start + 70]
    examine(overwrite(data, at, foreign)).assert_complete(data)


@pytest.mark.parametrize("kind", ["flv", "ts"])
def test_the_pictures_between_two_long_losses_are_kept(kind):
    data = stored(kind, range(8 * GROUP))
    starts = [place.start for place in places(data)]
    kept = data[: starts[15] + 376] + data[starts[39] + 188 : starts[45] + 376] + data[starts[69] :]
    outcome = examine(kept)
    outcome.assert_true_to(data)
    assert same(outcome.pictures[40].frame, truth(data)[40])
