"""Groups of pictures: a key frame and all that is decoded up to the next one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.picture import Picture, Status


@dataclass(eq=False)
class Group:
    """The first group of a stream, and one whose key frame was lost, begin with other pictures."""

    packets: list[ReceivedPacket] = field(default_factory=list)
    """As they were received, in decoding order."""
    coded: list[CodedPicture] = field(default_factory=list)
    """In decoding order, with the stand-ins for lost ones."""
    pictures: list[Picture] = field(default_factory=list)
    """In display order, with the synthesised ones."""

    @property
    def is_clean(self) -> bool:
        return all(picture.status is Status.CLEAN for picture in self.pictures)

    @property
    def is_open(self) -> bool:
        """Whether it has pictures that are shown before its key frame, and may need the group
        before it."""
        orders = [picture.position.order for picture in self.coded]
        return bool(orders) and self.coded[0].entry is None and min(orders) < orders[0]


class Grouper:
    """Sorts the packets, coded pictures and finished pictures of a stream into groups."""

    def __init__(self) -> None:
        self._groups = deque([Group()])
        self._packets = 0

    def add_packet(self, packet: ReceivedPacket) -> None:
        self._groups[-1].packets.append(packet)
        self._packets += 1

    def add_coded(self, picture: CodedPicture) -> None:
        latest = self._groups[-1]
        # A reader may have looked ahead, so the key frame need not be in the newest packet.
        first = len(latest.packets) - (self._packets - picture.reception.packet)
        is_key = picture.entry is not None or (picture.kind == "I" and picture.stamp.key)
        if is_key and latest.coded and first > 0:
            self._groups.append(Group(latest.packets[first:]))
            del latest.packets[first:]
        self._groups[-1].coded.append(picture)

    def add_picture(self, picture: Picture, coded: CodedPicture | None) -> Iterator[Group]:
        """Yields the groups that are complete. A synthesised picture joins the one before it."""
        groups = self._groups
        while coded and len(groups) > 1 and coded.serial >= groups[1].coded[0].serial:
            yield groups.popleft()
        groups[0].pictures.append(picture)

    def flush(self) -> Iterator[Group]:
        groups, self._groups = self._groups, deque([Group()])
        return (group for group in groups if group.packets or group.pictures)
