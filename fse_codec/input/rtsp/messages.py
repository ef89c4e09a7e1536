"""What an RTSP connection carries: messages (RFC 2326, 4), and packets between them (10.12)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from fse_codec.input.rtp.sdp import read_parameters

# SIP has the same syntax, and captures of calls hold it.
_FIRST_LINE = rb"(?:RTSP|SIP)/\d\.\d \d{3}|[A-Z_]{3,16} \S{1,2048} (?:RTSP|SIP)/\d\.\d"
# RTP, RTCP or MPEG-TS on one of the first channels.
_NEXT_START = re.compile(rb"\$[\0-\x1f][\0-\xff]{2}[\x80-\xbf\x47]|" + _FIRST_LINE)
_END_OF_HEADERS = re.compile(rb"\r?\n\r?\n")
_LONGEST_MESSAGE = 1 << 18
_LONGEST_LINE = 2100


class Interleaved(NamedTuple):
    channel: int
    data: bytes


@dataclass(frozen=True)
class Message:
    first_line: str
    headers: tuple[tuple[str, str], ...]
    body: bytes = b""

    @property
    def status(self) -> int | None:
        """None in a request."""
        found = re.match(r"\w+/\S+ ([0-9]{3})", self.first_line)
        return int(found[1]) if found else None

    @property
    def transport(self) -> dict[str, str]:
        """The parameters of the Transport header (12.39)."""
        return read_parameters(self.header("transport").partition(",")[0])

    def header(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key == name]


def number_pair(text: str) -> list[int]:
    """The ports or channels of RTP and RTCP, from "5000-5001" or "5000"."""
    numbers = [int(number) for number in re.findall(r"[0-9]{1,5}", text)[:2]]
    return [*numbers, numbers[0] + 1][:2] if numbers else []


class Splitter:
    """Takes a connection's bytes in pieces of any size. It finds its place again after junk."""

    def __init__(self) -> None:
        self._buffer = b""
        self._in_step = False

    def lose_place(self) -> None:
        """Bytes are missing before the next ones."""
        self._buffer, self._in_step = b"", False

    def feed(self, data: bytes) -> list[Message | Interleaved]:
        buffer, at = self._buffer + data, 0
        items: list[Message | Interleaved] = []
        while at < len(buffer):
            if not (self._in_step and buffer.startswith(b"$", at)):
                found = _NEXT_START.search(buffer, at)
                self._in_step &= found is None or not buffer[at : found.start()].strip()
                if found is None:
                    at = max(at, len(buffer) - _LONGEST_LINE)
                    break
                at = found.start()
            item, end = (
                _read_packet(buffer, at) if buffer[at] == 0x24 else _read_message(buffer, at)
            )
            if end > len(buffer):
                break
            # Video holds dollar signs too, so a guess has to end where something else begins.
            is_guess = not self._in_step and isinstance(item, Interleaved)
            if item is None or (is_guess and buffer[end : end + 1] not in b"$RS"):
                at, self._in_step = at + 1, False
                continue
            items.append(item)
            at, self._in_step = end, True
        self._buffer = buffer[at:]
        return items


def _read_packet(buffer: bytes, at: int) -> tuple[Interleaved | None, int]:
    """It and its end, which lies past the buffer's if more has to arrive."""
    if at + 4 > len(buffer):
        return None, at + 4
    end = at + 4 + int.from_bytes(buffer[at + 2 : at + 4])
    return Interleaved(buffer[at + 1], buffer[at + 4 : end]), end


def _read_message(buffer: bytes, at: int) -> tuple[Message | None, int]:
    blank = _END_OF_HEADERS.search(buffer, at, at + _LONGEST_MESSAGE)
    if blank is None:
        return None, at if len(buffer) - at > _LONGEST_MESSAGE else len(buffer) + 1
    first, *lines = re.split(r"\r?\n", buffer[at : blank.start()].decode(errors="replace"))
    pairs = (line.partition(":") for line in lines)
    headers = tuple((name.strip().lower(), value.strip()) for name, _, value in pairs)
    length = dict(headers).get("content-length") or dict(headers).get("l") or "0"
    if not re.fullmatch(r"[0-9]{1,5}", length):
        return None, at
    end = blank.end() + int(length)
    return Message(first, headers, buffer[blank.end() : end]), end
