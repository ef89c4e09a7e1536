"""Small files in every container, and what storage does to them."""

import io
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import av
from clips import RATE, SAMPLE_RATE, add_video, scene, write_tone
from streams import assert_honest, plain_read, same, statuses

import fse_codec

SECTOR, GROUP, COUNT = 512, 10, 40
SIZE = (128, 96)
_X26X = f"keyint={GROUP}:scenecut=0:bframes=2:b-adapt=0:qp=10"
_OPTIONS = {
    "libx264": {"x264-params": _X26X},
    "libx265": {"x265-params": f"{_X26X}:open-gop=0:log-level=none:info=0:pools=none"},
}
KINDS = {
    "mp4": ("mp4", "libx264", "aac", {}),
    "mp4-hevc": ("mp4", "libx265", "aac", {}),
    "fmp4": ("mp4", "libx264", "aac", {"movflags": "frag_keyframe+empty_moov"}),
    "mkv": ("matroska", "libx264", "aac", {}),
    "mkv-live": ("matroska", "libx264", "aac", {"live": "1", "write_crc32": "0"}),
    "webm": ("webm", "libvpx-vp9", None, {}),
    "flv": ("flv", "libx264", "aac", {}),
    "avi": ("avi", "mpeg4", "mp2", {}),
    "mxf": ("mxf", "mpeg2video", None, {}),
    "avi-h264": ("avi", "libx264", "mp2", {}),
    "mxf-b": ("mxf", "mpeg2video", "pcm_s16le", {}),
    "mxf-h264": ("mxf", "libx264", None, {}),
    "ivf": ("ivf", "libvpx", None, {}),
    "vob": ("vob", "mpeg2video", "mp2", {}),
    "vob-b": ("vob", "mpeg2video", None, {}),
    "ts": ("mpegts", "libx264", "mp2", {}),
    "h264": ("h264", "libx264", None, {}),
    "ogg": ("ogg", "libvpx", None, {"page_duration": "80000"}),
    "asf": ("asf", "mpeg4", None, {"packet_size": "1024"}),
}


def write(target, kind, stamps=range(COUNT), audio_seconds=COUNT / RATE, format=None, **muxer):
    own_format, encoder, audio, options = KINDS[kind]
    with av.open(target, "w", format or own_format, container_options=options | muxer) as container:
        settings = _OPTIONS.get(encoder, {"g": str(GROUP), "b": "600k", "cpu-used": "8"})
        settings = settings | {"bf": "2"} if kind.endswith("-b") else settings
        video = add_video(container, encoder, SIZE, options=settings)
        sound = audio and container.add_stream(audio, SAMPLE_RATE, {"b": "32k"}, layout="mono")
        for index, pts in enumerate(stamps):
            frame = scene(index * index // 8, SIZE).reformat(format="yuv420p")
            frame.pts, frame.time_base = pts, Fraction(1, RATE)
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
        if sound:
            write_tone(container, sound, audio_seconds)


@cache
def stored(kind, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, kind, *arguments, **options)
    return buffer.getvalue()


@cache
def truth(data):
    """With rising times, which PyAV does not give to H.264 in AVI or MXF."""
    frames = plain_read(data)
    if None not in (times := [frame.pts for frame in frames]):
        for frame, time in zip(frames, sorted(times), strict=True):
            frame.pts = time
    return frames


class Place(NamedTuple):
    start: int
    size: int


@cache
def places(data):
    """Where the demuxer says that the video's packets are, in decoding order."""
    with av.open(io.BytesIO(data)) as container:
        return [Place(p.pos, p.size) for p in container.demux(video=0) if p.size]


def overwrite(data, at, new):
    return data[:at] + new + data[at + len(new) :]


class Pipe:
    def __init__(self, data):
        self.read = io.BytesIO(data).read


class Outcome(NamedTuple):
    pictures: list
    faults: list

    @property
    def statuses(self):
        return statuses(self.pictures)

    @property
    def causes(self):
        found = {cause for picture in self.pictures for cause in picture.causes}
        return found | {fault.cause for fault in self.faults}

    def assert_true_to(self, original):
        """No picture is called clean unless it was stored, and every other one has a cause."""
        for picture in self.pictures:
            is_stored = any(same(picture.frame, frame) for frame in truth(original))
            assert picture.status != "clean" or is_stored, self.statuses
            assert bool(picture.causes) == (picture.status != "clean")

    def assert_complete(self, original):
        self.assert_true_to(original)
        assert_honest(self.pictures, truth(original))

    def assert_undamaged(self, original):
        self.assert_complete(original)
        assert not self.causes


def examine(source, **options):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    with fse_codec.open(source, conceal=False, **options) as video:
        return Outcome(list(video), video.source.health.faults)
