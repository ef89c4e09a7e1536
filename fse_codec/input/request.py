"""What a user has asked of an input, whichever way it is then read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from fse_codec.input.names import SourceLike
from fse_codec.input.opening import Opener
from fse_codec.input.source import Source


@dataclass(frozen=True)
class Request:
    name: str
    stream: int | None
    program: int | None
    format: str | None
    options: Mapping[str, str]
    timeout: float | None
    mark_gaps: bool

    @contextmanager
    def opener(self) -> Iterator[Opener]:
        """What it has opened is closed if the block fails, and is otherwise the source's."""
        cleanup, has_program = ExitStack(), self.program is not None
        try:
            yield Opener(
                self.name,
                self.format,
                self.options,
                self.timeout,
                self.mark_gaps,
                has_program,
                cleanup,
            )
        except BaseException:
            cleanup.close()
            raise

    def open(self, source: SourceLike) -> Source:
        """With FFmpeg's demuxers and protocols."""
        with self.opener() as opener:
            return Source(self.name, opener.open(source), opener.cleanup, self.stream, self.program)
