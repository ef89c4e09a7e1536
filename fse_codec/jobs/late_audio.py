"""Audio that begins after the part of a file that FFmpeg reads to describe its streams."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from av.stream import Stream

from fse_codec.input.source import Source
from fse_codec.writing.companions import is_unheard

_ENDLESS = str(2**62)
# FFmpeg stops as soon as it knows every stream. With `nobuffer` it keeps none of what it reads.
_READ_ON = {
    "analyzeduration": _ENDLESS,
    "probesize": _ENDLESS,
    "fflags": "+nobuffer",
    "scan_all_pmts": "0",
}


@contextmanager
def described_companions(
    source: Source, open_again: Callable[[Mapping[str, str]], Source]
) -> Iterator[list[Stream]]:
    """The source's companions, with the rate and layout that an output's header has to state.

    `open_again` opens the same input with more demuxer options.
    """
    streams = source.companions
    if source.transport.live or not any(map(is_unheard, streams)):
        yield streams
        return
    with open_again(_READ_ON) as patient:
        known = {(stream.index, stream.id): stream for stream in patient.container.streams}
        yield [known.get((s.index, s.id), s) if is_unheard(s) else s for s in streams]
