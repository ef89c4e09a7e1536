"""Numbered images that are read as one video, named as for printf: `frames/%04d.png`."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

_NUMBER = re.compile(r"%(\d{0,2})d")


class Sequence(NamedTuple):
    pattern: str
    """For FFmpeg's image2 demuxer, with any other percent sign escaped."""
    first: int
    fault: str | None
    """In words, where the reading stops although there are more files."""


def find_sequence(path: Path, start: int = 0) -> Sequence | None:
    """None unless the name has one place for a number, and a file from `start` on fits it."""
    parts = _NUMBER.split(path.name)
    if len(parts) != 3:
        return None
    head, width, tail = parts
    form, sizes = re.compile(f"{re.escape(head)}([0-9]{{1,9}}){re.escape(tail)}"), {}

    def name(number: int) -> str:
        return f"{head}{str(number).zfill(int(width or 0))}{tail}"

    with suppress(OSError):
        for file in path.parent.iterdir():
            found = form.fullmatch(file.name)
            if found and (number := int(found[1])) >= start and file.name == name(number):
                sizes[number] = file.stat().st_size if file.exists() else 0
    if not sizes:
        return None
    # FFmpeg takes a missing or empty file for the end.
    first, fault = min(sizes), None
    if (end := next(n for n in count(first) if not sizes.get(n))) <= max(sizes):
        unread = sum(number > end for number in sizes)
        fault = f"{name(end)} is missing or empty"
        fault += f", so the images after it are not read ({unread})" * bool(unread)
    before, after = (text.replace("%", "%%") for text in (f"{path.parent}/{head}", tail))
    return Sequence(f"{before}%{width}d{after}", first, fault)
