"""HEVC and MPEG-2 streams that are legal but unusual, whole and with losses."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from streams import (
    assert_honest,
    decode,
    drop_pictures,
    drop_slice,
    encode,
    frames_of,
    mux,
    plain_decode,
    plain_read,
    psnr,
    read,
    statuses,
)

from fse_codec.bitstream.bits import BitReader, BitWriter
from fse_codec.bitstream.hevc import parameter_sets, slice_header, stand_in
from fse_codec.bitstream.hevc.slice_data import BlockMotion
from fse_codec.bitstream.nal import Framing, escape, split_annex_b, unescape


def base_layer(coded):
    return [p for p in coded if all(unit[1] & 7 == 1 for unit in split_annex_b(p.data))]


def test_a_stream_without_its_upper_temporal_layers_gains_no_pictures():
    coded = base_layer(encode("hevc", "temporal-layers=3", count=49, b=3, gop=48))
    assert len(coded) == 13
    assert statuses(read(mux(coded, "hevc"))) == "." * 13
    assert statuses(read(mux(drop_pictures(coded, 28), "hevc"))) == ".......Siiii."


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2video"])
def test_b_pictures_lost_at_the_very_start_are_still_made_up(codec):
    coded = encode(codec, "b-pyramid=0" * (codec != "mpeg2video"), b=2)
    assert statuses(read(mux(drop_pictures(coded, 1, 2), codec))) == ".SS" + "." * 21


def with_long_term_references(sps_unit):
    """x265's parameters end: no reference sets, no long-term references, and two more flags."""
    sps, _ = parameter_sets.read_sps(sps_unit)
    payload = unescape(sps_unit[2:])
    for at in range(120, 8 * len(payload)):
        reader, writer = BitReader(payload), BitWriter()
        writer.bits(*reader.span(0, at))
        writer.bits(0b11, 2)
        writer.bits(*reader.span(at + 1, 8 * len(payload)))
        unit = sps_unit[:2] + escape(writer.aligned().rstrip(b"\0"))
        try:
            if parameter_sets.read_sps(unit)[0] == replace(sps, long_term=()):
                return unit
        except ValueError:
            continue
    raise AssertionError("the flag was not found")


def long_term_stream(count):
    """Still pictures that keep the first one, and a last one that is predicted from it alone."""
    units = split_annex_b(encode("hevc", "log2-max-poc-lsb=4:temporal-mvp=0", count=1)[0].data)
    units[1] = with_long_term_references(units[1])
    sps, pps = parameter_sets.read_sps(units[1])[0], parameter_sets.read_pps(units[2])
    like = slice_header.read_slice(units[-1], {0: sps}, {0: pps})[1]
    data = [Framing().join(units)]
    for poc in range(1, count):
        is_last = poc == count - 1
        short = () if is_last or poc == 1 else ((-1, True),)
        long = (slice_header.LongTerm(0, not short, poc >> sps.poc_bits),)
        header = replace(
            stand_in.invent_header(like, slice_header.TRAIL_R, poc, {}),
            short_term=short,
            long_term=long,
            reference_bits=stand_in._write_references(sps, short, long),
        )
        shift = (0, 0) if is_last else (4, 0)
        rows = [
            stand_in._write_slice(
                header, row, range(sps.columns), BlockMotion(lambda x, y, shift=shift: shift, 4)
            )
            for row in range(sps.rows)
        ]
        data.append(Framing().join(rows))
    template = encode("hevc", count=1)[0]
    return [replace(template, data=d, pts=index, dts=index) for index, d in enumerate(data)]


@pytest.mark.parametrize("farthest", [1 << 14, 8])
@pytest.mark.parametrize("lost", [(), (20,)])
def test_a_long_term_reference_outlives_a_wrap_of_the_order_count(lost, farthest, monkeypatch):
    monkeypatch.setattr(stand_in, "_FARTHEST", farthest)
    coded = long_term_stream(26)
    clean, pictures = plain_decode(coded, "hevc"), decode(drop_pictures(coded, *lost), "hevc")
    assert np.array_equal(clean[0].to_ndarray(), clean[-1].to_ndarray())
    assert statuses(pictures) == "." * 20 + ("Siiii." if lost else "." * 6)
    assert_honest(pictures, clean)


def with_film_grain(picture):
    """Adds the SEI message of H.274 8.5: grain on luma, of one strength at every level."""
    payload = BitWriter()
    payload.bits(0b0_00_0_00_0100_100, 13)
    payload.bits(0, 8 + 3 + 8), payload.bits(255, 8), payload.se(20), payload.flag(0)
    body = payload.finished()
    units = split_annex_b(picture.data)
    first = next(index for index, unit in enumerate(units) if unit[0] >> 1 < 32)
    units.insert(first, b"\x4e\x01" + escape(bytes([19, len(body)]) + body + b"\x80"))
    return replace(picture, data=Framing().join(units))


def test_the_copy_with_film_grain_shows_the_repair():
    plain = encode("hevc", "slices=4:ctu=32")
    coded = [with_film_grain(picture) for picture in plain]
    clean = plain_decode(coded, "hevc")
    assert psnr(clean, plain_decode(plain, "hevc")) < 70
    pictures = decode(drop_slice(coded, "hevc", 12, 2), "hevc")
    assert statuses(pictures) == "." * 12 + "C" + "i" * 11
    assert_honest(pictures, clean)
    assert psnr(frames_of(pictures[12:13]), clean[12:13]) > 30


@pytest.mark.parametrize("broken", [True, False])
def test_an_mpeg2_group_may_say_that_its_link_is_broken(broken):
    data = bytearray(b"".join(picture.data for picture in encode("mpeg2video", b=2)))
    group = b"\0\0\1\xb8"
    data[data.index(group, data.index(group) + 1) + 7] |= 0x20 * broken
    assert statuses(read(bytes(data))) == "." * 10 + ("ii" if broken else "..") + "." * 12


@pytest.mark.parametrize("start", range(16, 24))
def test_pull_down_that_begins_in_mid_stream_is_no_loss(start):
    steps = [2 + (index >= start and index % 2) for index in range(40)]
    times = [Fraction(sum(steps[: index + 2]), 2) for index in range(-2, 38)]
    coded = [
        replace(p, pts=times[p.pts + 2], dts=times[p.dts + 2])
        for p in encode("mpeg2video", count=36, b=2)
    ]
    data = mux(coded, "mpeg2video")
    pictures = read(data)
    assert statuses(pictures) == "." * 36
    assert_honest(pictures, plain_read(data))
