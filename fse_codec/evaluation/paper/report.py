"""Run the paper's experiments on image files, and write the table, the figures and the plots."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.images import read_grey
from fse_codec.evaluation.paper import losses
from fse_codec.evaluation.paper.experiments import measure, operation_counts
from fse_codec.evaluation.paper.methods import METHODS, PUBLISHED_IMAGES
from fse_codec.writing.files import check_outputs, new_output, write_error, write_json

REPORT_VERSION = 1
_PLOTS = ("psnr-over-iterations", "gamma-sweep", "ofse-factor", "operations")


def run_paper(
    paths: Sequence[Path], folder: Path | None = None, *, overwrite: bool = False
) -> dict[str, Any]:
    """Return the report. With a `folder`, also write it there, with the table and the plots."""
    images = [_read(path) for path in paths]
    names = [path.stem for path in paths]
    if len({name.lower() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, 1)]
    if folder is not None:
        from fse_codec.evaluation.paper import plots  # a missing extra stops us before the work

        plot_paths = [folder / f"{name}.png" for name in (*_PLOTS, *(f"crop-{n}" for n in names))]
        table_path, json_path = folder / "table.md", folder / "results.json"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(folder, error) from error
        check_outputs([table_path, json_path, *plot_paths], inputs=paths, overwrite=overwrite)

    results = [measure(image) for image in tqdm(images, unit=" images", disable=None, leave=False)]
    measured = [{"name": name, **result[0]} for name, result in zip(names, results, strict=True)]
    report = {
        "version": REPORT_VERSION,
        "images": measured,
        "operations": operation_counts(losses.PAPER.iterations),
    }
    if folder is not None:
        write_json(json_path, report, overwrite=overwrite)
        with new_output(table_path, overwrite=overwrite) as draft:
            draft.write_text(format_table(report) + "\n", encoding="utf-8")
        figures = [
            plots.psnr_over_iterations(measured),
            plots.gamma_sweep(measured),
            plots.factor_histogram(measured),
            plots.operations(),
            *map(plots.side_by_side, images, (concealed for _, concealed in results)),
        ]
        for path, figure in zip(plot_paths, figures, strict=True):
            with new_output(path, overwrite=overwrite) as draft:
                figure.savefig(draft, dpi=110)
    return report


def _read(path: Path) -> np.ndarray:
    image = read_grey(path)
    if min(image.shape) < losses.SMALLEST_SIDE:
        raise InvalidInputError(
            f"{path} is {image.shape[1]}x{image.shape[0]}; the loss pattern needs at least "
            f"{losses.SMALLEST_SIDE} pixels each way"
        )
    return image


def format_table(report: dict[str, Any]) -> str:
    """PSNR and time per block in Markdown, beside the published figures."""
    images = report["images"]
    published = f"Published: {' / '.join(PUBLISHED_IMAGES)}"
    header = ["PSNR in dB", *(image["name"] for image in images), "ms per block"]
    rows = [[*header, published, "Published ms"]]
    for name, method in METHODS.items():
        results = [image["methods"][name] for image in images]
        milliseconds = np.average(
            [result["ms_per_block"] for result in results],
            weights=[image["blocks"] for image in images],
        )
        rows.append(
            [
                method.title,
                *(f"{result['psnr']:.2f}" for result in results),
                f"{milliseconds:.3f}",
                " / ".join(map(str, method.published_psnr)),
                f"{method.published_ms:g}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
