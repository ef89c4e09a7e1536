"""What disks and downloads do, in every container, beside the harmless things that look alike."""

import io
import random
from dataclasses import replace

import pytest
from clips import run, succeed
from hypothesis import given, settings
from hypothesis import strategies as st
from stored import (
    COUNT,
    GROUP,
    KINDS,
    SECTOR,
    Pipe,
    examine,
    overwrite,
    places,
    stored,
    truth,
    write,
)
from streams import encode, mux

from fse_codec.bitstream.nal import Framing, split_annex_b
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.errors import FseError
from fse_codec.input.routing import open_source
from fse_codec.picture import Cause

TIMED = [kind for kind in KINDS if kind != "h264"]
UNINDEXED = ["fmp4", "mkv", "mkv-live", "webm", "flv", "avi", "ivf"]


def in_second_group(data):
    """The first sector that begins after the start of that group's third packet."""
    start = next(place.start for place in places(data)[GROUP + 2 :] if place.start)
    return start + -start % SECTOR


def front_index(tmp_path, kind="mp4"):
    write(str(tmp_path / "front.mp4"), kind, movflags="faststart")
    return (tmp_path / "front.mp4").read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_an_intact_file_is_clean_even_with_zeros_after_it(kind):
    data = stored(kind)
    examine(data).assert_undamaged(data)
    examine(data + bytes(3000)).assert_undamaged(data)


@pytest.mark.parametrize("kind", ["mp4", "fmp4", "mkv", "mkv-live", "flv"])
def test_a_variable_rate_and_audio_that_outlasts_the_video_are_harmless(kind):
    data = stored(kind, (*range(12), 30, 31, 35, *range(70, 80)), 5)
    examine(data).assert_undamaged(data)
    if kind != "mp4":
        examine(Pipe(data)).assert_undamaged(data)


@pytest.mark.parametrize("kind", TIMED)
@pytest.mark.parametrize("cause", [Cause.ZEROED_BYTES, Cause.BROKEN_CONTAINER])
def test_overwritten_sectors_cost_one_group_and_no_place_in_time(kind, cause):
    data, size = stored(kind), 6 * SECTOR
    wrong = bytes(size) if cause is Cause.ZEROED_BYTES else random.Random(1).randbytes(size)
    outcome = examine(overwrite(data, in_second_group(data), wrong))
    outcome.assert_complete(data)
    assert cause in outcome.causes
    assert set(outcome.statuses[:GROUP] + outcome.statuses[-GROUP:]) == {"."}
    assert set(outcome.statuses) != {"."}


@pytest.mark.parametrize("kind", UNINDEXED)
def test_a_missing_range_keeps_the_later_pictures_at_their_times(kind):
    data = stored(kind)
    at = in_second_group(data)
    outcome = examine(data[:at] + data[at + 5 * SECTOR :])
    outcome.assert_complete(data)
    assert Cause.BROKEN_CONTAINER in outcome.causes
    assert outcome.statuses.endswith("." * GROUP)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cause", [Cause.CUT_SHORT, Cause.ZEROED_BYTES])
def test_a_file_that_ends_early_says_so_and_gains_no_pictures(kind, cause, tmp_path):
    data = front_index(tmp_path, kind) if kind.startswith("mp4") else stored(kind)
    # An ASF picture's place is that of a page, which also holds the end of earlier pictures.
    first = 2 * GROUP + 2 * (kind == "asf")
    start = next(place.start for place in places(data)[first:] if place.start) + 300
    cut = data[:start] if cause is Cause.CUT_SHORT else data[:start].ljust(len(data), b"\0")
    outcome = examine(cut)
    outcome.assert_true_to(data)
    assert outcome.statuses.startswith("." * (2 * GROUP - 1))
    assert not outcome.statuses.endswith("S")
    assert len(outcome.pictures) < 3 * GROUP
    assert (Cause.CUT_SHORT if kind == "h264" else cause) in outcome.causes


def test_decode_reports_what_is_missing_and_succeeds(tmp_path):
    data, path = front_index(tmp_path), tmp_path / "cut.mp4"
    path.write_bytes(data[: (size := places(data)[2 * GROUP].start)])
    expected = (
        f"ends early: {len(data) - size:,} bytes are missing; the video stops after 0.8 s of 1.6 s"
    )
    assert expected in succeed("decode", path, "-o", tmp_path / "out.mkv").output
    probed = run("probe", path)
    assert probed.exit_code == 1
    assert "interrupted recording or download" in probed.output


@pytest.mark.parametrize("kind", ["mkv", "flv"])
def test_a_pipe_shows_skipped_bytes_too(kind):
    data = stored(kind)
    outcome = examine(Pipe(overwrite(data, in_second_group(data), bytes(8 * SECTOR))))
    outcome.assert_complete(data)
    assert outcome.faults


def test_a_pipe_shows_an_early_end_too(tmp_path):
    for data in stored("mkv"), front_index(tmp_path):
        outcome = examine(Pipe(data[: places(data)[GROUP].start]))
        assert [fault.cause for fault in outcome.faults] == [Cause.CUT_SHORT]


@pytest.mark.parametrize("kind", ["mp4", "fmp4", "mkv", "flv", "avi", "mxf", "vob", "ogg", "asf"])
def test_the_checks_start_anew_after_a_seek(kind):
    with open_source(io.BytesIO(stored(kind))) as source:
        next(source.receive())
        source.container.seek(1_450_000)
        packets = list(source.receive())
    assert 0 < len(packets) <= COUNT - GROUP
    assert not source.health.faults
    assert not any(packet.gaps or packet.loss_before for packet in packets)


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(KINDS)),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 3000), st.binary(max_size=40), st.integers(1, 60)
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_packets_or_a_clear_error(kind, edits):
    data = bytearray(stored(kind))
    for share, removed, inserted, repeats in edits:
        at = int(share * len(data))
        data[at : at + removed] = inserted * repeats
    try:
        with open_source(io.BytesIO(data)) as source:
            packets = list(source.receive())
    except FseError:
        return
    for packet in packets:
        assert isinstance(packet, ReceivedPacket)
        assert all(0 <= gap.offset <= len(packet.data) for gap in packet.gaps)


@pytest.mark.parametrize("hits", [(1, 6), (10, 16), (10, 23), (19, 26)])
def test_matroska_blocks_between_two_breaks_keep_their_times(hits):
    """The breaks lie inside a cluster, or take a cluster's header with them."""
    data = damaged = stored("mkv")
    for hit in hits:
        start, end = places(data)[hit].start, places(data)[hit + 1].start
        damaged = overwrite(damaged, start + 20, bytes(end - start + SECTOR))
    outcome = examine(damaged)
    outcome.assert_complete(data)
    assert [p.frame.pts for p in outcome.pictures] == [f.pts for f in truth(data)]


@pytest.mark.parametrize("next_is_hit", [True, False])
def test_the_sample_before_garbage_is_doubted_although_it_decodes(next_is_hit):
    """Garbage in a slice's last few bytes often parses."""
    data = stored("mp4")
    key, following = places(data)[GROUP : GROUP + 2]
    outcome = examine(overwrite(data, following.start, b"\xa5" * 99 * next_is_hit))
    assert key.size > SECTOR
    assert (outcome.statuses[GROUP] == ".") != next_is_hit


@pytest.mark.parametrize("keeps_slices", [False, True])
def test_zeros_at_the_end_of_a_sample_are_padding_only_after_a_picture(keeps_slices):
    coded = list(encode("h264", "repeat-headers=1", count=24))
    units = split_annex_b(coded[12].data)
    units = [unit for unit in units if keeps_slices or unit[0] & 31 != 5]
    coded[12] = replace(coded[12], data=Framing().join([*units, b"\x0c" + b"\xff" * 99 + b"\x80"]))
    data = mux(coded, "h264", "mp4").replace(b"\xff" * 99 + b"\x80", b"\x80" + bytes(99))
    outcome = examine(data)
    assert len(outcome.pictures) == 24
    assert outcome.causes == (set() if keeps_slices else {Cause.ZEROED_BYTES})
