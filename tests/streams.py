"""Real encoded streams for the decoder's tests, and ways to damage them."""

import io
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import av
import numpy as np
from shared_data import SAMPLES

import fse_codec
from fse_codec.bitstream.nal import Framing, split_annex_b
from fse_codec.bitstream.packet import Gap, ReceivedPacket, Stamp, Transport
from fse_codec.concealment.settings import preset_settings
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.pipeline import Pipeline

RATE = 25
ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
}
PARAMETERS = {"h264": "x264-params", "hevc": "x265-params"}


@dataclass(frozen=True)
class Coded:
    data: bytes
    pts: int
    dts: int


@cache
def _bunny():
    with av.open(SAMPLES / "bunny_h264.ts") as container:
        return next(container.decode(video=0)).to_ndarray(format="rgb24")


def scene(name, index, size):
    """A square that moves over a background, which is "still" or else pans."""
    width, height = size
    if name == "still":
        image = _bunny()[-height:, -width:].copy()
        image[20:44, 2 * index : 2 * index + 24] = 250, 40, 40
        return image
    if name == "cut":  # Another scene begins at picture 12.
        return scene("pan", index, size) if index < 12 else scene("still", index, size)[::-1, ::-1]
    if name == "flash":  # Picture 12 is lit up.
        return scene("pan", index, size) // 2 + np.uint8(70 * (index == 12))
    if name == "turn":  # The camera turns back at picture 6.
        left = 100 + 3 * abs(index - 6)
        return _bunny()[60 : 60 + height, left : left + width]
    if name == "combed":  # The top field is much brighter than the bottom one.
        image = scene("pan", index, size) // 2
        image[::2] += 110
        return image
    left = 100 + 2 * abs((index + 50) % 100 - 50)
    image = _bunny()[60 : 60 + height, left : left + width].copy()
    top = 10 + abs((index + 40) % 80 - 40)
    image[top : top + 24, 50:74] = _bunny()[300:324, 500:524]
    return image


@cache
def encode(
    codec,
    params="",
    *,
    count=24,
    size=(192, 128),
    pix_fmt="yuv420p",
    gop=12,
    b=0,
    source="pan",
    options=(),
    b_from=0,
):
    encoder = av.CodecContext.create(ENCODERS.get(codec, codec), "w")
    encoder.width, encoder.height, encoder.pix_fmt = *size, pix_fmt
    encoder.time_base, encoder.framerate = Fraction(1, RATE), Fraction(RATE)
    encoder.gop_size, encoder.max_b_frames, encoder.thread_count = gop, b, 1
    encoder.options = dict(options)
    if codec in PARAMETERS:
        quiet = ":log-level=none" * (codec == "hevc")
        encoder.options[PARAMETERS[codec]] = f"qp=24:scenecut=0:b-adapt=0{quiet}:{params}".rstrip(
            ":"
        )
    else:
        encoder.bit_rate = size[0] * size[1] * 25
    packets = []
    for index in range(count):
        frame = av.VideoFrame.from_ndarray(
            np.ascontiguousarray(scene(source, index, size)), "rgb24"
        )
        frame = frame.reformat(format=pix_fmt)
        frame.pts, frame.time_base = index, encoder.time_base
        if index < b_from and index % gop:
            frame.pict_type = av.video.frame.PictureType.P
        packets += encoder.encode(frame)
    return tuple(Coded(bytes(p), p.pts, p.dts) for p in packets + encoder.encode(None))


def to_packet(picture):
    packet = av.Packet(len(picture.data))
    packet.update(picture.data)
    # Times count frames, and may be fractions of them.
    ticks = max(Fraction(picture.pts).denominator, Fraction(picture.dts).denominator)
    packet.pts, packet.dts = int(picture.pts * ticks), int(picture.dts * ticks)
    packet.time_base = Fraction(1, RATE * ticks)
    return packet


def mux(pictures, codec, format="mpegts", size=(192, 128), **options):
    """Frame 0 is shown at one second."""
    buffer = io.BytesIO()
    options = {"mpegts_copyts": "1", **options} if format == "mpegts" else options
    with av.open(buffer, "w", format, container_options=options) as container:
        if hasattr(container, "add_mux_stream") and format == "mpegts":
            stream = container.add_mux_stream(codec, rate=RATE)
        else:
            stream = container.add_stream(ENCODERS.get(codec, codec), RATE)
            stream.width, stream.height = size
            if codec == "hevc":
                stream.options = {"x265-params": "log-level=none"}
        for picture in pictures:
            packet = to_packet(replace(picture, pts=picture.pts + RATE, dts=picture.dts + RATE))
            packet.stream = stream
            container.mux(packet)
    return buffer.getvalue()


def slice_positions(units, codec):
    tests = {"h264": lambda k: k & 31 in (1, 5), "hevc": lambda k: k >> 1 < 32}
    is_slice = tests.get(codec, lambda k: 1 <= k <= 0xAF)
    return [index for index, unit in enumerate(units) if is_slice(unit[0])]


def edit_slice(pictures, codec, pts, number, edit):
    """Pass one slice of one picture through `edit`, which may return None to drop it."""

    def edited(picture):
        units = (
            split_annex_b(picture.data)
            if codec in PARAMETERS
            else picture.data.split(b"\0\0\1")[1:]
        )
        position = slice_positions(units, codec)[number]
        units[position] = edit(units[position])
        return replace(picture, data=Framing().join(filter(None, units)))

    return tuple(edited(picture) if picture.pts == pts else picture for picture in pictures)


def drop_slice(pictures, codec, pts, number):
    return edit_slice(pictures, codec, pts, number, lambda unit: None)


def drop_pictures(pictures, *times):
    return tuple(picture for picture in pictures if picture.pts not in times)


def joined(*recordings):
    """One after the other, with times that go on."""
    pictures = ()
    for recording in recordings:
        start = len(pictures)
        pictures += tuple(replace(p, pts=p.pts + start, dts=p.dts + start) for p in recording)
    return pictures


def drop_chunks(data, size, lost):
    return b"".join(
        data[at : at + size] for n, at in enumerate(range(0, len(data), size)) if n not in lost
    )


def decode(pictures, codec, **options):
    decoder = fse_codec.Decoder(codec, **options)
    return [out for packet in (*map(to_packet, pictures), None) for out in decoder.decode(packet)]


def decode_with_gaps(pictures, codec, gaps, sized=False, conceal=True):
    """`gaps` has, by time, each gap's place as a share of the picture, and its size in bytes.

    If `sized`, zeros stand in for the lost bytes, as when a transport knows how many they are.
    """
    settings = preset_settings("balanced") if conceal else None
    pipeline, found = Pipeline(codec, settings, Transport(reports_gaps=True, live=True)), []
    for picture in pictures:
        data, marks, done = b"", [], 0
        for share, size in gaps.get(picture.pts, []):
            at = int(share * len(picture.data))
            data, done = data + picture.data[done:at], at + size
            filling = bytes(size if sized and done < len(picture.data) else 0)
            marks.append(Gap(len(data), fse_codec.Cause.PACKET_LOSS, length=len(filling)))
            data += filling
        stamp = Stamp(picture.pts, picture.dts, time_base=Fraction(1, RATE))
        found += pipeline.decode(ReceivedPacket(data + picture.data[done:], stamp, tuple(marks)))
    return [*found, *pipeline.flush()]


def read(data, **options):
    with fse_codec.open(io.BytesIO(data), **options) as video:
        return list(video)


def plain_decode(pictures, codec, **options):
    decoder, frames = av.CodecContext.create(codec, "r"), []
    decoder.thread_count, decoder.options = 1, options
    for packet in (*map(to_packet, pictures), None):
        try:
            frames += decoder.decode(packet)
        except av.FFmpegError:
            continue
    return frames


def plain_read(source):
    frames = []
    with av.open(io.BytesIO(source) if isinstance(source, bytes) else source) as container:
        container.streams.video[0].thread_type = "NONE"
        try:
            for packet in container.demux(video=0):
                try:
                    frames += packet.decode()
                except av.FFmpegError:
                    continue
        except av.FFmpegError:
            pass
    return frames


def same(one, other):
    planes = range(len(one.planes))
    return all(np.array_equal(plane_samples(one, i), plane_samples(other, i)) for i in planes)


def psnr(frames, references, plane=0):
    peak = 2 ** references[0].format.components[0].bits - 1
    pairs = zip(frames, references, strict=True)
    errors = [
        np.mean((plane_samples(a, plane) - plane_samples(b, plane).astype(float)) ** 2)
        for a, b in pairs
    ]
    return 10 * np.log10(peak**2 / max(np.mean(errors), 1e-6))


def as_shown(frames, references):
    """One frame per reference time: a withheld frame repeats the one before."""
    timed = sorted((f for f in frames if f.pts is not None), key=lambda f: f.time)
    return [
        next((f for f in reversed(timed) if f.time <= r.time + 1e-6), timed[0]) for r in references
    ]


def frames_of(pictures):
    return [picture.frame for picture in pictures]


def statuses(pictures):
    """One letter per picture: . for clean, else C, S or i."""
    letters = {"clean": ".", "concealed": "C", "synthesized": "S", "inherited": "i"}
    return "".join(letters[picture.status] for picture in pictures)


def assert_honest(pictures, references):
    """Every picture is there at its time, and the clean ones are exact."""
    assert [picture.frame.pts for picture in pictures] == [frame.pts for frame in references]
    for picture, reference in zip(pictures, references, strict=True):
        assert picture.status != "clean" or same(picture.frame, reference), statuses(pictures)


def grey_share(frame):
    """The share of pixels with the flat grey that decoders fill a missing picture with."""
    luma, chroma = (
        plane_samples(frame, 0)[::2, ::2].astype(int),
        plane_samples(frame, 1).astype(int),
    )
    return np.mean((abs(luma - 128) <= 1) & (abs(chroma - 128) <= 1))
