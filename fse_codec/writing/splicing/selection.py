"""Which of a group's packets can be copied."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile, pairwise

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.decoding.group import Group
from fse_codec.picture import Picture, Status


@dataclass(frozen=True)
class Copy:
    """A coded picture that goes into the output as it is."""

    coded: CodedPicture
    packets: range
    """Of the group's packets. There are several where each field has its own."""
    picture: int | None
    """Of the group's pictures; None if it is not shown."""


@dataclass(frozen=True)
class Selection:
    copies: list[Copy]
    pictures: range
    """Those that the copies show. The group's other pictures have to be replaced."""
    reaches_end: bool
    """Whether the decoder is left as the source leaves it, so that copying can just go on."""


NOTHING = Selection([], range(0), reaches_end=False)


def select(group: Group, *, with_leading: bool, hides_preroll: bool) -> Selection:
    """The longest run from the group's start that is clean, and leaves no hole on the screen.

    With `hides_preroll`, the output can hide the pictures that an edit list puts before zero.
    """
    shown = {coded.serial: index for index, coded in enumerate(group.origins) if coded}
    coded, first = group.coded, 0
    if coded and not with_leading:
        key, first = coded[0], shown.get(coded[0].serial, 0)
        coded = [key, *dropwhile(lambda c: c.position.order < key.position.order, coded[1:])]
    extents = _packets_of(group)
    copies: list[Copy] = []
    best, count, end = NOTHING, 0, first
    for picture in coded:
        packets, index = extents.get(picture.serial), shown.get(picture.serial)
        if not packets:
            break
        if index is not None:
            if index < first or not _is_intact(picture, group.pictures[index]):
                break
            count, end = count + 1, max(end, index + 1)
        elif not _stays_hidden(picture, hides_preroll):
            break
        copies.append(Copy(picture, packets, index))
        is_all = len(copies) == len(coded) and end == len(group.pictures)
        if count == end - first and (count or is_all):
            best = Selection(copies[:], range(first, end), is_all)
    return best


def _is_intact(coded: CodedPicture, picture: Picture) -> bool:
    """Interlaced MPEG-2 may code a row below the picture. A cut there spoils no pixel, but
    players complain of it."""
    scan, slices = coded.coding.scan, coded.parts[-1].slices
    if scan and slices and slices[-1].cut:
        top = slices[-1].start // scan.addresses.shape[1] * scan.height
        return picture.status is Status.CLEAN and top < picture.frame.height
    return picture.status is Status.CLEAN


def _stays_hidden(picture: CodedPicture, hides_preroll: bool) -> bool:
    if (pts := picture.stamp.pts) is None:
        return False
    return hides_preroll and pts < 0 if picture.stamp.discard else picture.hidden


def _packets_of(group: Group) -> dict[int, range]:
    """By serial number, for the pictures that arrived and share no packet with another."""
    arrived = [coded for coded in group.coded if not coded.lost]
    starts = [coded.reception.packet - group.first_packet for coded in arrived]
    sharing = Counter(starts)
    return {
        coded.serial: range(start, _last_packet(coded, group, range(start, end)) + 1)
        for coded, (start, end) in zip(
            arrived, pairwise([*starts, len(group.packets)]), strict=True
        )
        if sharing[start] == 1
    }


def _last_packet(coded: CodedPicture, group: Group, candidates: range) -> int:
    """The one with the picture's second field, if it has two."""
    if len(coded.parts) < 2 or not (slices := coded.parts[-1].slices):
        return candidates.start
    holders = (at for at in candidates if slices[-1].data in group.packets[at].data)
    return next(holders, candidates.stop - 1)
