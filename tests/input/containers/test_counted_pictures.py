"""AVI and MXF store no times. The demuxer counts their pictures, and only an index lists them."""

import io
import random

import av
import pytest
from stored import COUNT, GROUP, SECTOR, examine, overwrite, places, stored, truth
from streams import same

import fse_codec

KINDS = ["avi-h264", "mxf", "mxf-b", "mxf-h264"]


def harmed(data, harm, start, end):
    if harm == "removed":
        return data[:start] + data[end:]
    size = end - start
    return overwrite(
        data, start, bytes(size) if harm == "zeros" else random.Random(1).randbytes(size)
    )


def assert_in_place(damaged, data):
    pictures, intact = examine(damaged).pictures, examine(data).pictures
    assert [p.frame.pts for p in pictures] == [p.frame.pts for p in intact]
    for picture, frame in zip(pictures, truth(data), strict=True):
        assert picture.status != "clean" or same(picture.frame, frame)
    assert {picture.status for picture in pictures[-GROUP // 2 :]} == {"clean"}


@pytest.mark.parametrize("kind", KINDS)
def test_an_intact_file_has_its_times_in_display_order(kind):
    outcome = examine(stored(kind))
    first = outcome.pictures[0].frame.pts
    assert [picture.frame.pts - first for picture in outcome.pictures] == list(range(COUNT))
    assert all(map(same, (picture.frame for picture in outcome.pictures), truth(stored(kind))))
    assert not outcome.causes


def test_pictures_that_the_recorder_dropped_are_not_made_up():
    outcome = examine(stored("avi-h264", (*range(12), 15, 16, 22, *range(30, 55))))
    assert (outcome.statuses, outcome.causes) == ("." * COUNT, set())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("harm", ["zeros", "foreign", "removed"])
def test_lost_pictures_keep_their_places(kind, harm):
    data = stored(kind)
    for first, last in [(4, 6), (7, 9), (8, 12), (11, 19), (13, 14), (9, 23)]:
        start, end = (places(data)[number].start + 60 for number in (first, last))
        assert_in_place(harmed(data, harm, start, end - 20), data)


@pytest.mark.parametrize("kind", ["mxf", "mxf-b"])
def test_a_removal_after_which_the_chain_goes_on(kind):
    data = stored(kind)
    start, end = places(data)[12].start, places(data)[15].start - SECTOR
    assert data[end : end + 4] == data[:4], "a triplet begins there"
    assert_in_place(harmed(data, "removed", start, end), data)


@pytest.mark.parametrize("kind", ["avi", "avi-h264", "mxf-b"])
@pytest.mark.parametrize("harm", ["zeros", "removed"])
def test_audio_stays_in_sync_after_a_break(kind, harm):
    def last_sound(data):
        with fse_codec.open(io.BytesIO(data), conceal=False) as video:
            return [item.pts for item in video.with_packets() if isinstance(item, av.Packet)][-1]

    data = stored(kind)
    start, end = places(data)[8].start + 60, places(data)[19].start + 40
    assert last_sound(harmed(data, harm, start, end)) == last_sound(data)
