"""What a user may name as an input, and what messages call it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]
SourceLike = StrPath | BinaryIO

# Users rarely escape a password, so it may hold a slash. It then shows by the colon before it.
_LOGIN = re.compile(r"^([^:]+://)(?:[^/:\[]*:(?!\d*(?:/|$)).*|[^/]*|[^/]*:.*(?=@[\w-]+\.))@")
_SECRET = re.compile(r"(?i)([?&;/_](?:\w*pass\w*|pwd|loginpas|token)=)[^&]*")
# An address with a slip in it, such as a space in front or a missing slash, is taken for a path.
_MISTYPED_LOGIN = re.compile(r"(?i)^(\W*(?:rt[sm]?p|http|srt)s?[:;/\\]+)[^/:]*:.*@")


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"(?!file:)[a-zA-Z][\w+.-]+://", source))


def display_name(source: SourceLike) -> str:
    """What messages and reports call the input. A camera's password stays out of them."""
    if source == "-":
        return "standard input"
    if isinstance(source, str) and is_url(source):
        return _SECRET.sub(r"\1***", _LOGIN.sub(r"\1", source, count=1))
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        return name if os.path.lexists(name) else _MISTYPED_LOGIN.sub(r"\1", name)
    name = getattr(source, "name", "")
    return name if name and isinstance(name, str) else "the file object"


def local_path(source: StrPath) -> Path:
    """The file that an input names. As for ffmpeg, "file:" in front is not part of the name."""
    name = os.fspath(source)
    return Path(name if os.path.lexists(name) else re.sub("^file:(//)?", "", name))
