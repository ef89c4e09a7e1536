"""The header of a transport packet (H.222.0 2.4.3.2) and its adaptation field (2.4.3.4)."""

from __future__ import annotations

import numpy as np

PACKET = 188
SYNC = 0x47


class TransportPacket(bytes):
    """One packet of 188 bytes."""

    @property
    def has_error(self) -> bool:
        return bool(self[1] & 0x80)

    @property
    def starts_unit(self) -> bool:
        """A PES packet or a section begins in its payload."""
        return bool(self[1] & 0x40)

    @property
    def pid(self) -> int:
        return int.from_bytes(self[1:3]) & 0x1FFF

    @property
    def counter(self) -> int:
        return self[3] & 15

    @property
    def has_payload(self) -> bool:
        return bool(self[3] & 0x10)

    @property
    def has_adaptation_field(self) -> bool:
        return bool(self[3] & 0x20)

    @property
    def announces_discontinuity(self) -> bool:
        return self.has_adaptation_field and self[4] > 0 and bool(self[5] & 0x80)

    @property
    def is_stuffed(self) -> bool:
        """Its adaptation field is only padding, which a muxer adds where a unit ends."""
        return self.has_adaptation_field and (self[4] == 0 or self[5] == 0)

    @property
    def payload(self) -> bytes:
        return self[5 + self[4] :] if self.has_adaptation_field else self[4:]


class Headers:
    """The same fields for an array with one packet per row, as a filter has to see them all."""

    def __init__(self, packets: np.ndarray) -> None:
        self.has_error = packets[:, 1] & 0x80 != 0
        self.starts_unit = packets[:, 1] & 0x40 != 0
        self.pid = (packets[:, 1].astype(np.int32) & 0x1F) << 8 | packets[:, 2]
        self.has_payload = packets[:, 3] & 0x10 != 0
        self.counter = packets[:, 3] & 15
        self.is_scrambled = packets[:, 3] & 0xC0 != 0
        has_flags = (packets[:, 3] & 0x20 != 0) & (packets[:, 4] > 0)
        self.announces_discontinuity = has_flags & (packets[:, 5] & 0x80 != 0)
