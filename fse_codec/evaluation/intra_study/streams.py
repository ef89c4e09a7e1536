"""The closed loop's streams as files."""

from pathlib import Path

from fse_codec.errors import InputNotFoundError, InvalidInputError, ReadError
from fse_codec.evaluation.images import Still, write_image
from fse_codec.evaluation.intra_study.settings import Settings
from fse_codec.intra import decode_stream
from fse_codec.intra.function import Predictor
from fse_codec.writing.files import check_output

SUFFIX = ".fsei"


def stream_paths(folder: Path, frame: int, settings: Settings) -> dict[tuple[str, int], Path]:
    """Where each run's stream goes, by coder and QP."""
    return {
        (coder, qp): folder / f"frame{frame}-qp{qp}-{coder}{SUFFIX}" for coder, qp in settings.runs
    }


def decode_file(source: Path, target: Path, predictor: Predictor | None, overwrite: bool) -> None:
    """Write a stream's picture as a grey PNG. Beyond 8 bits it has 16, and the values unscaled."""
    if target.suffix.lower() != ".png":
        raise InvalidInputError(f"the decoded picture is a PNG; {target} should end in .png")
    check_output(target, inputs=[source], overwrite=overwrite)
    try:
        stream = source.read_bytes()
    except FileNotFoundError:
        raise InputNotFoundError(f"{source}: no such file") from None
    except OSError as error:
        raise ReadError(f"cannot read {source}: {error.strerror}") from error
    try:
        picture = decode_stream(stream, predictor)
    except InvalidInputError as error:
        raise InvalidInputError(f"{source}: {error}") from error
    write_image(target, Still(picture), overwrite=overwrite)
