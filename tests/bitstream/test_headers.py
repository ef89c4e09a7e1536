"""Bits, framing, and the header parsers under fuzzing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import encode

from fse_codec.bitstream.bits import BitReader, BitWriter, HeaderError
from fse_codec.bitstream.nal import CONFIGURATION_READERS, START_CODE, Framing, escape, unescape
from fse_codec.bitstream.packet import ReceivedPacket, Stamp, Transport
from fse_codec.bitstream.picture import Missing
from fse_codec.decoding.codecs import find_codec
from fse_codec.input.mpegts.marks import CUT, take_marks

seeded = settings(max_examples=200, derandomize=True, deadline=None)
payloads = st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 200])).map(
    lambda values: bytes([*values, 0x80])
)


@seeded
@given(
    st.lists(st.tuples(st.integers(0, 2**31), st.integers(-(2**30), 2**30), st.integers(0, 127)))
)
def test_numbers_survive_writing_and_reading(numbers):
    writer = BitWriter()
    for unsigned, signed, plain in numbers:
        writer.ue(unsigned), writer.se(signed), writer.bits(plain, 7)
    reader = BitReader(writer.finished())
    assert [(reader.ue(), reader.se(), reader.bits(7)) for _ in numbers] == numbers


def test_exp_golomb_codes_match_the_standard():
    reader = BitReader(int("101001100100001110001000", 2).to_bytes(3))
    assert [reader.ue(), reader.ue(), reader.se(), reader.ue(), reader.se(), reader.ue()] == [
        0,
        1,
        -1,
        3,
        -3,
        7,
    ]
    with pytest.raises(HeaderError):
        reader.ue()


@seeded
@given(payloads)
def test_escaping_hides_start_codes(payload):
    assert START_CODE not in escape(payload)
    assert unescape(escape(payload)) == payload


@seeded
@given(
    st.lists(payloads.map(lambda payload: b"\x65" + escape(payload))), st.sampled_from([0, 2, 4])
)
def test_units_survive_framing(units, length_size):
    framing = Framing(length_size)
    assert framing.split(framing.join(units)) == (units, False)


@seeded
@given(st.sampled_from(["h264", "hevc"]), st.binary(max_size=80))
def test_any_configuration_record_gives_units_from_it(codec, tail):
    framing, units = CONFIGURATION_READERS[codec](b"\x01" + tail)
    assert 0 <= framing.length_size <= 4
    assert all(unit and unit in tail for unit in units)


@pytest.mark.parametrize(
    ("codec", "params"),
    [
        ("h264", "slices=3:weightp=2"),
        ("h264", "interlaced=1"),
        ("hevc", "slices=2:ctu=32"),
        ("mpeg2video", ""),
    ],
)
def test_corrupt_headers_never_raise(codec, params):
    coded, rng = encode(codec, params, b=2, count=14), np.random.default_rng(0)
    for _ in range(250):
        reader, pictures = find_codec(codec).reader(Transport(loses_packets=True)), []
        for picture in coded:
            units = [bytearray(unit[:60]) for unit in picture.data.split(START_CODE)]
            for unit in units:
                if unit and rng.random() < 0.08:
                    unit[rng.integers(min(len(unit), rng.choice([6, 40])))] ^= rng.integers(1, 256)
                    unit += CUT * (rng.random() < 0.2)
            data, gaps = take_marks(START_CODE.join(units))
            pictures += reader.read(ReceivedPacket(data, Stamp(picture.pts, picture.dts), gaps))
        pictures += reader.flush()
        assert [picture.serial for picture in pictures] == list(range(1, len(pictures) + 1))
        for picture in pictures:
            for reference in picture.prediction.references:
                if isinstance(reference, Missing):
                    assert reference.before <= picture.serial
                else:
                    assert reference < picture.serial
