"""What goes into an engine, and what comes out of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import av

from fse_codec.bitstream.picture import CodedPicture, Risk
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.picture import Cause, Status, Trace


@dataclass(frozen=True)
class Task:
    """A picture to decode, with what the pictures after it have revealed."""

    picture: CodedPicture
    following: CodedPicture | None = None
    """The next one in decoding order that arrived, where waiting for it does no harm."""
    risk: Risk = Risk.NONE
    settings: Settings | None = None
    """What to spend on concealing it. With none, its holes just repeat the last picture."""


class Repeat(Task):
    """An open key frame, which the run before it decodes too, for its leading pictures alone."""


@dataclass(eq=False)
class Decoded:
    """A picture in display order. With no `frame`, the decoder could make nothing of it."""

    frame: av.VideoFrame | None
    coded: CodedPicture
    status: Status
    mask: Mask | None = None
    causes: tuple[Cause, ...] = ()
    trace: Trace | None = None
    released_by: int | None = None
    """From an engine that works ahead: the serial number of the picture that made it leave."""


class Answer(NamedTuple):
    """What left a decoder when it got a task, or with no `task`, when it was flushed."""

    task: Task | None
    items: list[Decoded]


class Engine(Protocol):
    def decode(self, task: Task) -> Iterable[Decoded]: ...

    def flush(self) -> Iterable[Decoded]: ...

    def close(self) -> None: ...
