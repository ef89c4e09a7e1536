"""Groups of pictures: a key frame and all that is decoded up to the next one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.picture import Picture, Status

PART_LENGTH = 32
"""Pictures after which a long group is handed on in parts. Some streams have one key frame."""


@dataclass(eq=False)
class Group:
    """A group, or a part of a long one.

    The first group of a stream, and one whose key frame was lost, begin with other pictures.
    """

    packets: list[ReceivedPacket] = field(default_factory=list)
    """As they were received, in decoding order."""
    coded: list[CodedPicture] = field(default_factory=list)
    """In decoding order, with the stand-ins for lost ones."""
    pictures: list[Picture] = field(default_factory=list)
    """In display order, with the synthesised ones."""
    origins: list[CodedPicture | None] = field(default_factory=list)
    """What each of `pictures` was decoded from."""
    first_packet: int = 0
    """The number of its first packet in the stream, as in `Reception.packet`."""
    continues: bool = False
    """It is a later part of its group, and so has no key frame."""

    @property
    def is_clean(self) -> bool:
        return all(picture.status is Status.CLEAN for picture in self.pictures)

    @property
    def is_open(self) -> bool:
        """Whether it has pictures that are shown before its key frame, and may need the group
        before it."""
        orders = [picture.position.order for picture in self.coded]
        has_key = bool(orders) and not self.continues
        return has_key and self.coded[0].entry is None and min(orders) < orders[0]

    def split(self, count: int) -> Group:
        """Take away all after the first `count` coded pictures, with its packets."""
        packet = self.coded[count].reception.packet
        at = packet - self.first_packet
        rest = Group(self.packets[at:], self.coded[count:], first_packet=packet)
        del self.packets[at:], self.coded[count:]
        return rest


class Grouper:
    """Sorts the packets, coded pictures and finished pictures of a stream into groups."""

    def __init__(self) -> None:
        self._groups = deque([Group()])

    def add_packet(self, packet: ReceivedPacket) -> None:
        self._groups[-1].packets.append(packet)

    def add_coded(self, picture: CodedPicture) -> None:
        latest = self._groups[-1]
        latest.coded.append(picture)
        if picture.is_key:
            earlier, packet = latest.coded[:-1], picture.reception.packet
            if earlier and packet > latest.first_packet:
                self._groups.append(latest.split(len(earlier)))

    def add_picture(self, picture: Picture, coded: CodedPicture | None) -> Iterator[Group]:
        """Yields the groups that are complete. A synthesised picture joins the one before it."""
        groups = self._groups
        while coded and len(groups) > 1 and coded.serial >= groups[1].coded[0].serial:
            yield groups.popleft()
        if coded and (count := _end_of_part(groups[0], coded)):
            part, groups[0] = groups[0], groups[0].split(count)
            groups[0].continues = True
            yield part
        groups[0].pictures.append(picture)
        groups[0].origins.append(coded)

    def flush(self) -> Iterator[Group]:
        last = self._groups[-1]
        following = Group(first_packet=last.first_packet + len(last.packets))
        groups, self._groups = self._groups, deque([following])
        return (group for group in groups if group.packets or group.pictures)


def _end_of_part(group: Group, following: CodedPicture) -> int:
    """How many coded pictures make a part that is shown wholly before `following`; or 0."""
    if len(group.pictures) < PART_LENGTH:
        return 0
    shown = {coded.serial for coded in group.origins if coded}
    latest = max(shown, default=following.serial)
    part = [coded for coded in group.coded if coded.serial <= latest]
    order = following.position.order
    waits = any(c.serial not in shown and c.position.order > order and not c.hidden for c in part)
    # Damage can leave a picture that waits for ever.
    is_closed = not waits or len(group.pictures) >= 2 * PART_LENGTH
    return len(part) if is_closed and following.serial > latest else 0
