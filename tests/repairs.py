"""What has to hold for every output of `repair`."""

from itertools import pairwise

import av
import pytest
from streams import psnr, same

import fse_codec


def strictly_decoded(path):
    """The frames from plain PyAV, which must not log a single error."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.ERROR)
    try:
        with av.logging.Capture() as errors, av.open(str(path)) as container:
            container.streams.video[0].thread_type = "NONE"
            frames = list(container.decode(video=0))
    finally:
        av.logging.set_level(level)
    assert not errors
    return frames


def replaced(report):
    runs = report.to_dict()["repair"]["replaced"]
    return [index for run in runs for index in range(run["first"], run["last"] + 1)]


def checked_repair(source, output, preset="fast", keeps_times=True):
    """Returns the report and the output's frames."""
    report = fse_codec.repair(source, output, preset=preset, overwrite=True)
    with fse_codec.open(source, preset=preset) as video:
        pictures = list(video)
    frames, encoded = strictly_decoded(output), set(replaced(report))
    assert len(frames) == len(pictures)
    for index, (frame, picture) in enumerate(zip(frames, pictures, strict=True)):
        if index in encoded:
            assert psnr([frame], [picture.frame]) >= 40, index
        else:
            assert picture.status == "clean" and same(frame, picture.frame), index
    times = [frame.time for frame in frames]
    assert all(earlier < later for earlier, later in pairwise(times))
    if keeps_times and all(picture.frame.pts is not None for picture in pictures):
        expected = [picture.frame.time - pictures[0].frame.time for picture in pictures]
        assert [time - times[0] for time in times] == pytest.approx(expected, abs=1.1e-3)
    (probed,) = fse_codec.process_files(output)
    assert not probed.damaged and not probed.error, probed.summary()
    return report, frames
