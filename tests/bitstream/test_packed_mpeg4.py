"""DivX and Xvid files that pack a B-picture behind its anchor."""

from dataclasses import replace

import pytest
from streams import decode, encode, frames_of, plain_decode, same, statuses

PLANE = b"\0\0\1\xb6"


def packed():
    """Each first B-picture joins its anchor, and a placeholder follows the last."""
    coded = encode("mpeg4", count=37, b=2)
    flag = b"\0\0\1\xb2DivX503b1393p"
    packets = [replace(coded[0], data=coded[0].data.replace(PLANE, flag + PLANE, 1))]
    for anchor, first, second in zip(coded[1::3], coded[2::3], coded[3::3], strict=True):
        kind = anchor.data[anchor.data.index(PLANE) + 4] & 0xC0
        placeholder = PLANE + bytes([kind | 0x10, 0x4F])
        packets += [
            replace(anchor, data=anchor.data + first.data),
            replace(first, data=second.data),
            replace(second, data=placeholder),
        ]
    return coded, packets


def test_an_intact_stream_is_exact_and_clean():
    coded, packets = packed()
    pictures = decode(packets, "mpeg4")
    assert statuses(pictures) == "." * 37
    assert all(map(same, frames_of(pictures), plain_decode(packets, "mpeg4")))
    assert all(map(same, frames_of(pictures), plain_decode(coded, "mpeg4")))


@pytest.mark.parametrize("number", [7, 8, 10, 11])
def test_damage_goes_to_the_picture_that_it_belongs_to(number):
    coded, packets = packed()
    data = packets[number].data
    packets[number] = replace(packets[number], data=data[:60] + bytes(40) + data[100:])
    pictures = decode(packets, "mpeg4")
    for picture, truth in zip(pictures, plain_decode(coded, "mpeg4"), strict=True):
        assert picture.status != "clean" or same(picture.frame, truth), statuses(pictures)
    assert "C" in statuses(pictures)
    assert statuses(pictures).endswith("." * 12)
