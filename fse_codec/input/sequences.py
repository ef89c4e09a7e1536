"""Numbered images that are read as one video, named as for printf: `frames/%04d.png`."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_NUMBER = re.compile(r"%(\d{0,2})d")


class Sequence(NamedTuple):
    pattern: str
    """For FFmpeg's image2 demuxer, with any other percent sign escaped."""
    first: int


def find_sequence(path: Path) -> Sequence | None:
    """None unless the name has one place for a number, and some file fits it."""
    parts = _NUMBER.split(path.name)
    if len(parts) != 3:
        return None
    head, width, tail = parts
    form, numbers = re.compile(f"{re.escape(head)}([0-9]{{1,9}}){re.escape(tail)}"), []
    with suppress(OSError):
        for file in path.parent.iterdir():
            found = form.fullmatch(file.name)
            if found and found[1] == str(int(found[1])).zfill(int(width or 0)):
                numbers.append(int(found[1]))
    if not numbers:
        return None
    before, after = (text.replace("%", "%%") for text in (f"{path.parent}/{head}", tail))
    return Sequence(f"{before}%{width}d{after}", min(numbers))
