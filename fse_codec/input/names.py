"""What a user may name as an input, and what messages call it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]
SourceLike = StrPath | BinaryIO

# Where an address begins. With a slip in it, such as a missing slash, it is taken for a path.
_START = re.compile(
    r"""[a-z][\w+.-]+://
      | (?<![\w/]) (?:rt[sm]?p|http|srt)s? [:;/\\]+
      | ^ (?!file:) (?=[a-z][\w.-]+:[^/\\].*@)""",
    re.IGNORECASE | re.VERBOSE,
)
# Users rarely escape a password, so all that lies between a colon and an @ may be one, even if it
# reads as a port and a path. An IPv6 address holds none, and a plain number is no host.
_LOGIN = re.compile(r"(?s)(?:\[[\w:.%]+\](?=/|:\d))?+[^:]*:.*@(?!\d+(?:[/?]|$))|[^/]*@")
_SECRET = re.compile(r"(?i)([?&;/_ ](?:\w*(?:pass\w*|pwd|token|secret)|loginpas|ps?w|auth)=)[^&]*")


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"(?!file:)[a-zA-Z][\w+.-]+://", source))


def display_name(source: SourceLike) -> str:
    """What messages and reports call the input. A camera's password stays out of them."""
    if source == "-":
        return "standard input"
    if isinstance(source, str) and is_url(source):
        return without_passwords(source)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        return name if os.path.lexists(name) else without_passwords(name)
    name = getattr(source, "name", "")
    return name if name and isinstance(name, str) else "the file object"


def without_passwords(text: str) -> str:
    """Text that may hold an address. Stars stand where more than a login may be left out."""
    if not (start := _START.search(text)):
        return text
    head, rest = text[: start.end()], text[start.end() :]
    if login := _LOGIN.match(rest):
        secrets = [found.end() for found in _SECRET.finditer(rest) if found.start() < login.end()]
        end = max([login.end(), *secrets])
        head += "***" if end > login.end() else "***@" if "/" in login[0] else ""
        rest = rest[end:]
    return head + _SECRET.sub(r"\1***", rest)


def local_path(source: StrPath) -> Path:
    """The file that an input names. As for ffmpeg, "file:" in front is not part of the name."""
    name = os.fspath(source)
    return Path(name if os.path.lexists(name) else re.sub("^file:(//)?", "", name))
