"""What an input knows about its own damage, apart from any one picture."""

from __future__ import annotations

from dataclasses import dataclass, field

from fse_codec.picture import Cause

_MOST_FAULTS = 100  # So that a live stream can run for ever.


@dataclass(frozen=True)
class Fault:
    """Damage to the container. It makes the input damaged, even if every picture is clean."""

    cause: Cause
    message: str


@dataclass
class PacketCounts:
    """The fate of a stream's RTP packets."""

    received: int = 0
    lost: int = 0
    late: int = 0
    """They came after we had given up on them, so they count as lost too."""
    repeated: int = 0


@dataclass
class Health:
    faults: list[Fault] = field(default_factory=list)
    packets: PacketCounts | None = None
    """None unless we receive the RTP ourselves."""
    reconnections: int = 0
    added_pids: dict[int, set[int]] = field(default_factory=dict)
    """Streams that joined an MPEG-TS program on the way, each with the PIDs that it had before."""
    shed: int = 0
    """Pictures that were left out to keep within `max_delay`."""
    streams: list[str] = field(default_factory=list)
    """A capture's videos, in words. Their places are what `stream` chooses by."""

    def add(self, cause: Cause, message: str) -> None:
        fault = Fault(cause, message)
        if len(self.faults) < _MOST_FAULTS and fault not in self.faults:
            self.faults.append(fault)
