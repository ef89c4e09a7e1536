"""Writing files without losing any: not the input, and not an earlier output."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fse_codec.errors import FseError, InvalidInputError, WriteError
from fse_codec.input.names import StrPath, display_name, is_url, local_path


def check_output(path: StrPath, *, inputs: Iterable[object] = (), overwrite: bool = False) -> Path:
    """Refuse an output that would destroy something or cannot be made. Call it before long work.

    Entries of `inputs` that are not files (URLs, None) are ignored.
    """
    target = Path(path)
    check_distinct([path], inputs=inputs)
    try:
        if target.is_dir():
            raise WriteError(f"cannot write {path}: it is a folder")
        if not target.parent.is_dir():
            raise WriteError(f"cannot write {path}: there is no folder {target.parent}")
        if target.is_file() and not overwrite:
            raise WriteError(f"{path} already exists; pass -y to overwrite it")
    except FseError:
        raise
    except OSError as error:
        raise write_error(path, error) from error
    return target


def check_outputs(
    paths: Iterable[StrPath | None], *, inputs: Iterable[object] = (), overwrite: bool = False
) -> None:
    """`check_output` for each path that is given; they must also differ from each other."""
    given = [path for path in paths if path is not None]
    check_distinct(given, inputs=inputs)
    for path in given:
        check_output(path, overwrite=overwrite)


def check_distinct(paths: Iterable[StrPath], *, inputs: Iterable[object] = ()) -> None:
    """Refuse a path that is an input, that comes twice, or that is a URL."""
    sources = {_identity(source) for source in inputs} - {None}
    seen: set[str] = set()
    for path in paths:
        refuse_url(path)
        if os.path.isfile(path) and _identity(Path(path)) in sources:  # noqa: PTH113 (never raises)
            raise InvalidInputError(f"{path} is also an input; choose another output")
        if (real := os.path.realpath(path)) in seen:
            raise InvalidInputError(f"{path} would be written twice; give each output its own name")
        seen.add(real)


def refuse_url(path: StrPath | None) -> None:
    if path and is_url(path):
        raise InvalidInputError(f"cannot write {display_name(path)}: an output has to be a file")


@contextmanager
def new_output(
    path: StrPath, *, inputs: Iterable[object] = (), overwrite: bool = False
) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` once the block ends without an error.

    It has the same extension as `path`. After an error nothing is left behind, and an earlier
    file of that name is intact. Devices and named pipes are written directly.
    """
    target = check_output(path, inputs=inputs, overwrite=overwrite)
    try:
        if target.exists() and not target.is_file():
            yield target
            return
        target = target.resolve()
        # The stem is cut so that the longer name still fits the file system's 255 bytes.
        draft = target.with_name(f"{target.stem[:48]}.{secrets.token_hex(4)}.part{target.suffix}")
        draft.touch(exist_ok=False)
        try:
            yield draft
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        if target.exists():
            if not overwrite:
                raise WriteError(f"{path} appeared in the meantime; the output is in {draft}")
            shutil.copymode(target, draft)
        draft.replace(target)
    except FseError:
        raise
    except OSError as error:
        raise write_error(path, error) from error


def set_aside(draft: Path) -> Path:
    """Keep an unfinished output, under a name that says so."""
    return draft.rename(draft.with_suffix(f".kept{draft.suffix}"))


def write_json(
    path: StrPath, document: object, *, inputs: Iterable[object] = (), overwrite: bool = False
) -> None:
    with (
        new_output(path, inputs=inputs, overwrite=overwrite) as draft,
        draft.open("w", encoding="utf-8") as file,
    ):
        json.dump(document, file, indent=1, allow_nan=False)
        file.write("\n")


def write_error(name: object, error: OSError) -> WriteError:
    closed = isinstance(error, BrokenPipeError)
    cause = "the reader closed the pipe" if closed else error.strerror or error
    return WriteError(f"cannot write {name}: {cause}")


def _identity(source: object) -> tuple[int, int] | None:
    """Device and inode, which see through links. "-" is whatever standard input comes from."""
    try:
        if source == "-":
            status = os.fstat(0)
        elif isinstance(source, str | os.PathLike):
            status = local_path(source).stat()
        else:
            status = os.fstat(source.fileno())  # type: ignore[attr-defined]
    except (OSError, ValueError, AttributeError):
        return None
    return status.st_dev, status.st_ino
