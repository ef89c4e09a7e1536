"""What a user may name as an input, and what messages call it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]
SourceLike = StrPath | BinaryIO


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"(?!file:)[a-zA-Z][\w+.-]+://", source))


def display_name(source: SourceLike) -> str:
    """What messages and reports call the input. A camera's password stays out of them."""
    if source == "-":
        return "standard input"
    if isinstance(source, str) and is_url(source):
        name = re.sub(r"(?<=://)[^/]*@", "", source, count=1)
        return re.sub(r"(?i)([?&](?:pass\w*|pwd|token)=)[^&]*", r"\1***", name)
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    name = getattr(source, "name", "")
    return name if name and isinstance(name, str) else "the file object"


def local_path(source: StrPath) -> Path:
    """The file that an input names. As for ffmpeg, "file:" in front is not part of the name."""
    name = os.fspath(source)
    return Path(name if os.path.lexists(name) else re.sub("^file:(//)?", "", name))
