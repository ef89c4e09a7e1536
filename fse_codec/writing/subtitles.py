"""Text subtitles for a container that cannot hold their codec: the words and times, unstyled."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import av
from av.container import OutputContainer
from av.stream import Stream

from fse_codec.writing.muxing import MP4_FORMATS, codec_name

_TEXT_CODECS = {"mov_text", "subrip", "ass", "webvtt", "text"}
_LONGEST_TEXT = 0xFFFF  # Bytes.
_FIELDS_BEFORE_TEXT = 8
_MARKUP = re.compile(rb"\\([{}])|\\[Nnh]|\{[^}]*\}")  # Literal braces, white space and styles.
_PLAIN = {rb"\N": b"\n", rb"\n": b"\n", rb"\h": b" "}


@dataclass(frozen=True)
class TextFormat:
    codec: str
    pack: Callable[[bytes], bytes]
    """Makes a packet's bytes from UTF-8."""

    def add_stream(self, container: OutputContainer, source: Stream) -> Stream:
        stream = container.add_stream(self.codec)
        decoder, encoder = (cast(Any, each.codec_context) for each in (source, stream))
        decoder.open(strict=False)
        encoder.subtitle_header = decoder.subtitle_header  # The encoder does not open without.
        return stream


def _timed_text(text: bytes) -> bytes:
    """3GPP TS 26.245, 5.17: the length comes first."""
    return min(len(text), _LONGEST_TEXT).to_bytes(2) + text[:_LONGEST_TEXT]


_FORMATS = {
    "matroska": TextFormat("subrip", bytes),
    **dict.fromkeys(MP4_FORMATS, TextFormat("mov_text", _timed_text)),
}


def text_format(source: Stream, format: str) -> TextFormat | None:
    """None if `source` is not text, or such a container holds none."""
    return _FORMATS.get(format) if codec_name(source) in _TEXT_CODECS else None


def read_text(source: Stream, packet: av.Packet) -> bytes:
    """Empty for a packet that only clears the screen."""
    events = (cue.ass for cue in cast(Any, source.codec_context).decode(packet))
    # Decoders give ASS events. PyAV 16's `dialogue` fails on those that are not ASCII.
    text = b"\n".join(event.split(b",", _FIELDS_BEFORE_TEXT)[-1] for event in events)
    return _MARKUP.sub(lambda found: _PLAIN.get(found[0], found[1] or b""), text)
