"""Run the study on one input and write what was asked for."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from fse_codec.errors import WriteError
from fse_codec.evaluation.intra_study.analysis import Analysis, Settings, analyse
from fse_codec.evaluation.intra_study.block_csv import write_blocks
from fse_codec.evaluation.intra_study.frames import Luma, RawFormat, read_luma
from fse_codec.evaluation.intra_study.summary import Tally
from fse_codec.input.names import display_name
from fse_codec.writing.files import check_outputs, new_output

REPORT_VERSION = 1


def run_study(
    source: str,
    settings: Settings,
    *,
    frames: slice = slice(None),
    raw: RawFormat | None = None,
    csv_path: Path | None = None,
    picture_folder: Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Measure the frames one at a time, and return the JSON report."""
    with ExitStack() as stack:
        lumas = stack.enter_context(closing(read_luma(source, frames, raw)))
        first = next(lumas)
        picture_paths = _prepare_pictures(picture_folder, settings) if picture_folder else []
        check_outputs([csv_path, *picture_paths], inputs=[source], overwrite=overwrite)
        csv_file = None
        if csv_path:
            draft = stack.enter_context(new_output(csv_path, overwrite=overwrite))
            csv_file = stack.enter_context(draft.open("w", encoding="utf-8", newline=""))
        expected = None if frames.stop is None else frames.stop - first.index
        shown, measured = _measure(first, lumas, expected, settings, csv_file)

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
        "anchor": settings.anchor,
        **measured,
    }


def _prepare_pictures(folder: Path, settings: Settings) -> list[Path]:
    # Imported here because it needs the `plots` extra.
    from fse_codec.evaluation.intra_study.pictures import picture_names

    if folder.exists() and not folder.is_dir():
        raise WriteError(f"cannot write pictures into {folder}: it is not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    return [folder / name for name in picture_names(settings)]


def _measure(
    first: Luma,
    rest: Iterator[Luma],
    expected: int | None,
    settings: Settings,
    csv_file: TextIO | None,
) -> tuple[Analysis, dict[str, Any]]:
    """The first frame's analysis, and the summaries of the clip and of each frame."""
    clip, summaries = Tally(settings, first.bit_depth), []
    total = settings.work(first) * (expected or 1)
    with tqdm(total=total, unit="block", unit_scale=True, disable=None, leave=False) as progress:
        for luma in chain([first], rest):
            if expected is None:  # The length is unknown, so the bar covers one frame at a time.
                progress.reset(settings.work(luma))
            progress.set_description(f"frame {luma.index}")
            frame = analyse(luma, settings, progress.update)
            if luma is first:
                shown = frame
            if csv_file:
                write_blocks(csv_file, frame, header=luma is first)
            tally = Tally(settings, luma.bit_depth)
            tally.add(frame)
            clip.add(frame)
            height, width = luma.plane.shape
            place = {"index": luma.index, "width": width, "height": height}
            summaries.append(place | tally.summary())
    return shown, {"clip": clip.summary(), "frames": summaries}
