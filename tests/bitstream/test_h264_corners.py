"""H.264 streams that are legal but unusual, whole and with losses."""

from dataclasses import replace

import pytest
from pcm_h264 import Shot, write
from streams import (
    assert_honest,
    drop_pictures,
    encode,
    frames_of,
    mux,
    plain_decode,
    read,
    same,
    statuses,
)

from fse_codec.bitstream.bits import BitReader, BitWriter
from fse_codec.bitstream.h264 import parameter_sets
from fse_codec.bitstream.nal import Framing, escape, split_annex_b, unescape

FROM_LONG_TERM = Shot(reordering=(2, 0))


def raw(coded):
    return read(b"".join(picture.data for picture in coded), format="h264")


def test_a_loss_across_the_wrap_keeps_the_long_term_reference():
    shots = [Shot(60, idr=True, long_term=True), Shot(90), *[Shot()] * 20, FROM_LONG_TERM, Shot()]
    coded = write(shots)
    assert statuses(raw(coded)) == "." * 24
    pictures, clean = raw(drop_pictures(coded, 14, 15, 16, 17)), plain_decode(coded, "h264")
    assert statuses(pictures)[:22] == "." * 14 + "SSSS" + "iiii"
    assert all(map(same, frames_of(pictures[22:]), clean[22:]))


@pytest.mark.parametrize("changes_long_term", [True, False])
def test_a_lost_marking_leaves_the_lists_in_doubt(changes_long_term):
    keep = (4, 1, 6, 0) if changes_long_term else ()
    shots = [Shot(60, idr=True, long_term=True), Shot(80, marking=keep), Shot()]
    shots += [
        Shot(120, marking=keep),
        Shot(160),
        FROM_LONG_TERM,
        Shot(),
        Shot(30, idr=True),
        Shot(),
    ]
    coded = write(shots, references=3)
    pictures = raw(drop_pictures(coded, 3))
    assert statuses(pictures) == ("...S.ii.." if changes_long_term else "...S.....")
    assert_honest(pictures, frames_of(raw(coded)))


def test_a_loss_shows_where_gaps_in_the_frame_number_are_allowed():
    coded = write([Shot(60, idr=True), Shot(), Shot(), Shot(90), Shot(), Shot()], gaps_allowed=True)
    assert statuses(raw(drop_pictures(coded, 3))) == "...Sii"


def test_a_deliberate_gap_in_the_frame_number_is_no_loss():
    skipping = Shot(skip_numbers=1, reordering=(0, 1))
    coded = write([Shot(60, idr=True), *[skipping] * 6], references=3, gaps_allowed=True)
    assert statuses(raw(coded)) == "." * 7


@pytest.mark.parametrize("count", [0, 1, 10])
def test_lost_frames_of_field_pictures_with_a_time_each(count):
    coded = write([Shot(60, idr=True), *[Shot()] * 29], fields=True)
    pictures = read(mux(drop_pictures(coded, *range(12, 12 + 2 * count)), "h264"))
    rest = "i" if count else "."
    assert statuses(pictures) == "." * 6 + "S" * count + rest * (24 - count)


def without_usability_information(picture, monkeypatch):
    """As cameras write it: nothing says how deep the pictures are reordered."""

    def strip(unit):
        if unit[0] & 31 != 7:
            return unit
        seen = []
        monkeypatch.setattr(parameter_sets, "_read_stated_delay", lambda r: seen.append(r.position))
        parameter_sets.read_sps(unit)
        monkeypatch.undo()
        writer = BitWriter()
        writer.bits(*BitReader(unescape(unit[1:])).span(0, seen[0]))
        writer.bits(0b100, 3)
        return unit[:1] + escape(writer.finished())

    return replace(picture, data=Framing().join(map(strip, split_annex_b(picture.data))))


def test_b_pictures_that_begin_late_are_all_shown(monkeypatch):
    coded = encode("h264", count=60, b=3, gop=12, options=(("flags", "+cgop"),), b_from=36)
    assert parameter_sets.read_sps(split_annex_b(coded[0].data)[0]).stated_delay
    pictures = raw([without_usability_information(picture, monkeypatch) for picture in coded])
    assert statuses(pictures) == "." * 60
    assert all(map(same, frames_of(pictures), plain_decode(coded, "h264")))


@pytest.mark.parametrize("broken", [True, False])
def test_a_recovery_point_may_say_that_its_link_is_broken(broken):
    coded = encode("h264", "open-gop=1", count=24, b=4)
    intact, spliced = b"\x06\x06\x01\xc4", b"\x06\x06\x01\xe4"
    assert sum(intact in picture.data for picture in coded) == 1
    edited = [replace(p, data=p.data.replace(intact, spliced if broken else intact)) for p in coded]
    assert statuses(raw(edited)) == "." * 11 + ("i" if broken else ".") + "." * 12
