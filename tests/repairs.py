"""What has to hold for every output of `repair`."""

import io
from itertools import pairwise

import av
import pytest
from streams import drop_slice, encode, mux, psnr, same

import fse_codec


def strictly_decoded(path):
    """The frames from plain PyAV, which must not log a single error."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.ERROR)
    try:
        with av.logging.Capture() as errors, av.open(str(path)) as container:
            container.streams.video[0].codec_context.thread_type = "NONE"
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
            assert psnr([frame], [picture.frame], plane=1) >= 35, index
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


# The encoder's settings for each kind of stream. All have groups of 14 pictures.
STREAMS = {
    "h264": ("h264", "slices=2", {"b": 3}),
    "h264-baseline": ("h264", "slices=2", {"options": (("profile", "baseline"),)}),
    "h264-open": ("h264", "slices=2:open-gop=1", {"b": 3}),
    "h264-open-cavlc": ("h264", "slices=2:open-gop=1:cabac=0:weightp=2:ref=4", {"b": 2}),
    "h264-open-mbaff": ("h264", "slices=2:open-gop=1:tff=1", {"b": 3}),
    "h264-422": ("h264", "slices=2", {"b": 1, "pix_fmt": "yuv422p10le"}),
    "hevc": ("hevc", "slices=2:open-gop=0", {"b": 3}),
    "hevc-open": ("hevc", "slices=2", {"b": 4}),
    "mpeg2-open": ("mpeg2video", "", {"b": 2}),
    "mpeg2-interlaced": ("mpeg2video", "", {"b": 2, "options": (("flags", "+ildct+ilme"),)}),
}
COUNT, HIT = 60, 17


def coded_stream(name):
    codec, params, settings = STREAMS[name]
    return encode(codec, params, count=COUNT, gop=14, **settings)


def recording(name, path, hits=(HIT,)):
    """A file of that kind in which a slice is missing from each of the pictures `hits`."""
    codec, coded = STREAMS[name][0], coded_stream(name)
    for hit in hits:
        coded = drop_slice(coded, codec, hit, 1)
    return remuxed(mux(coded, codec), path)


def remuxed(transport_stream, path):
    if path.suffix == ".ts":
        path.write_bytes(transport_stream)
        return path
    with av.open(io.BytesIO(transport_stream)) as source, av.open(str(path), "w") as output:
        copy = output.add_stream_from_template(source.streams.video[0], opaque=True)
        for packet in source.demux(video=0):
            if packet.size:
                packet.stream = copy
                output.mux(packet)
    return path
