"""Run the study on one input and write what was asked for."""

import logging
import math
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from tqdm import tqdm

from fse_codec.errors import InvalidInputError, WriteError
from fse_codec.evaluation.intra_study.analysis import Analysis, analyse, work
from fse_codec.evaluation.intra_study.block_csv import write_blocks
from fse_codec.evaluation.intra_study.frames import Luma, RawFormat, read_luma
from fse_codec.evaluation.intra_study.settings import DEFAULT_QPS, Settings
from fse_codec.evaluation.intra_study.streams import stream_paths
from fse_codec.evaluation.intra_study.summary import Tally
from fse_codec.input.names import display_name
from fse_codec.intra.function import Predictor, ignores_its_image
from fse_codec.writing.files import check_outputs, new_output

REPORT_VERSION = 1

logger = logging.getLogger(__name__)


def study_predictor(
    source: str | os.PathLike[str],
    predictor: Predictor | None = None,
    *,
    block: int | Literal["auto"] = "auto",
    qps: Iterable[int] = DEFAULT_QPS,
    anchor: str = "hevc",
    frames: slice = slice(0, 1),
) -> dict[str, Any]:
    """Measure a predictor against the standard modes and a placebo.

    Args:
        source: An image or a video.
        predictor: A function like `fse_codec.intra.predict_block`. By default, FOFSE.
        block: 4, 8, 16, 32, or "auto" for a quadtree.
        qps: Where the closed loop runs. With none, only the open loop does.
        anchor: "hevc" or "h264".
        frames: Which frames of a video. By default, the first.

    Returns:
        The report that `fse-codec intra --json` prints.
    """
    if not isinstance(source, str | os.PathLike):
        raise InvalidInputError(f"source must be a file's name, not a {type(source).__name__}")
    if not _is_range(frames):
        raise InvalidInputError(f"frames must be a slice such as slice(0, 10), not {frames!r}")
    settings = Settings(block, anchor, _sorted_qps(qps), predictor)
    return run_study(os.fspath(source), settings, frames=frames)


def _sorted_qps(qps: Iterable[int]) -> tuple[int, ...]:
    """As plain integers, because JSON cannot hold NumPy's."""
    try:
        return tuple(sorted(set(map(operator.index, qps))))
    except TypeError:
        raise InvalidInputError(f"qps must be integers such as (22, 27), not {qps!r}") from None


def _is_range(frames: object) -> bool:
    if not isinstance(frames, slice) or frames.step not in (None, 1):
        return False
    if not all(end is None or isinstance(end, Integral) for end in (frames.start, frames.stop)):
        return False
    return 0 <= (frames.start or 0) < (math.inf if frames.stop is None else frames.stop)


def run_study(
    source: str,
    settings: Settings,
    *,
    frames: slice = slice(None),
    raw: RawFormat | None = None,
    csv_path: Path | None = None,
    picture_folder: Path | None = None,
    stream_folder: Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Measure the frames one at a time, and return the JSON report."""
    with ExitStack() as stack:
        lumas = stack.enter_context(closing(read_luma(source, frames, raw)))
        first = next(lumas)
        picture_paths = _prepare_pictures(picture_folder, settings) if picture_folder else []
        check_outputs([csv_path, *picture_paths], inputs=[source], overwrite=overwrite)
        if stream_folder:
            _make_folder(stream_folder, "streams")
        _warn_of_outside_knowledge(first, settings)
        csv_file = None
        if csv_path:
            draft = stack.enter_context(new_output(csv_path, overwrite=overwrite))
            csv_file = stack.enter_context(draft.open("w", encoding="utf-8", newline=""))

        def measure(luma: Luma, advance: Callable[[int], object]) -> Analysis:
            paths = stream_paths(stream_folder, luma.index, settings) if stream_folder else {}
            check_outputs(paths.values(), inputs=[source], overwrite=overwrite)
            frame = analyse(luma, settings, advance)
            if csv_file:
                write_blocks(csv_file, frame, header=luma is first)
            for run, path in paths.items():
                with new_output(path, overwrite=overwrite) as draft:
                    draft.write_bytes(frame.coded[run].stream)
            return frame

        expected = None if frames.stop is None else frames.stop - first.index
        shown, measured = _measure(first, lumas, expected, settings, measure)

    if picture_paths:
        from fse_codec.evaluation.intra_study.pictures import draw_pictures

        pictures = draw_pictures(shown, settings, measured["clip"]["closed_loop"])
        for path, picture in zip(picture_paths, pictures, strict=True):
            with new_output(path, overwrite=overwrite) as draft:
                picture.save(draft, "PNG")
    return {
        "version": REPORT_VERSION,
        "input": display_name(source),
        "bit_depth": first.bit_depth,
        "block_size": settings.size,
        "partition": "quadtree" if settings.block == "auto" else "fixed",
        "anchor": settings.anchor,
        "predictor": settings.predictor_name,
        **measured,
    }


def _warn_of_outside_knowledge(luma: Luma, settings: Settings) -> None:
    """Decoding again cannot expose this: the decoder calls the same function, with its memory."""
    function = settings.predictor
    if function is not None and ignores_its_image(
        function, luma.plane, settings.size, luma.bit_depth
    ):
        logger.warning(
            "the predictor %s gives the same blocks for another image. If it caches by position "
            "or reads the original, it knows what no decoder does, and its figures mean nothing.",
            settings.predictor_name,
        )


def _prepare_pictures(folder: Path, settings: Settings) -> list[Path]:
    # Imported here because it needs the `plots` extra.
    from fse_codec.evaluation.intra_study.pictures import picture_names

    _make_folder(folder, "pictures")
    return [folder / name for name in picture_names(settings)]


def _make_folder(folder: Path, content: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise WriteError(f"cannot write {content} into {folder}: it is not a folder")
    folder.mkdir(parents=True, exist_ok=True)


def _measure(
    first: Luma,
    rest: Iterator[Luma],
    expected: int | None,
    settings: Settings,
    measure: Callable[[Luma, Callable[[int], object]], Analysis],
) -> tuple[Analysis, dict[str, Any]]:
    """The first frame's analysis, and the summaries of the clip and of each frame."""
    clip, summaries = Tally(settings, first.bit_depth), []
    total = work(first, settings) * (expected or 1)
    with tqdm(total=total, unit="pixel", unit_scale=True, disable=None, leave=False) as progress:
        for luma in chain([first], rest):
            if expected is None:  # The length is unknown, so the bar covers one frame at a time.
                progress.reset(work(luma, settings))
            progress.set_description(f"frame {luma.index}")
            frame = measure(luma, progress.update)
            if luma is first:
                shown = frame
            tally = Tally(settings, luma.bit_depth)
            tally.add(frame)
            clip.add(frame)
            height, width = luma.plane.shape
            place = {"index": luma.index, "width": width, "height": height}
            summaries.append(place | tally.summary())
    return shown, {"clip": clip.summary(), "frames": summaries}
