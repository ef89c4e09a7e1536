"""Holes, clocks, captions and changes in mid-stream, through both commands."""

from fractions import Fraction

import av
import numpy as np
import pytest
from clips import RATE, add_video, frames, make_clip, packets, succeed, times, write_video
from shared_data import DATA, needs_data
from streams import Coded, drop_pictures, drop_slice, encode, mux

from fse_codec.ffmpeg.filtering import FilterChain
from fse_codec.ffmpeg.tags import frame_aspect, side_data

COPY_TIMES = {"mpegts_copyts": "1"}


@pytest.fixture(params=["decode.mkv", "decode.mp4", "repair.mkv", "repair.mp4"])
def convert(request, tmp_path):
    """Returns the output's path, and what the command said."""

    def run(source):
        output = tmp_path / request.param
        return output, succeed(output.stem, source, "-yo", output, "--preset", "fast").stderr

    return run


def with_audio(path, video, sounds, layout="mono", rate=48_000):
    """`video` and each of `sounds` are ranges of pictures."""
    with av.open(str(path), "w", container_options=COPY_TIMES) as container:
        picture = add_video(container, size=(32, 32), options={"preset": "ultrafast", "g": "25"})
        sound = container.add_stream("aac", rate, layout=layout)
        made = []
        for span in sounds:
            wave = np.sin(np.arange(len(span) * rate // RATE, dtype=np.float32) / 20) / 8
            frame = av.AudioFrame.from_ndarray(
                np.tile(wave, (av.AudioLayout(layout).nb_channels, 1)), "fltp", layout
            )
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), 0
            encoder = av.CodecContext.create("aac", "w")
            encoder.sample_rate, encoder.layout, encoder.format = rate, layout, "fltp"
            for packet in encoder.encode(frame) + encoder.encode(None):
                packet.pts = packet.dts = packet.pts + span.start * rate // RATE
                packet.stream = sound
                made.append(packet)
        container.mux(made)
        write_video(container, picture, video)
    return path


def joined(path, *parts):
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    return path


def audio_seconds(path):
    return sum(frame.samples / frame.rate for frame in frames(path, audio=0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("changes")


@pytest.fixture(scope="module")
def audio_hole(folder):
    return with_audio(folder / "hole.ts", range(25, 350), [range(25, 35), range(340, 350)])


@pytest.fixture(scope="module")
def late_audio(folder):
    return with_audio(folder / "late.ts", range(25, 250), [range(225, 250)])


def test_a_hole_in_the_audio_stays(convert, audio_hole):
    before, after = (
        [t for t, _ in packets(p, audio=0)] for p in (audio_hole, convert(audio_hole)[0])
    )
    assert after == pytest.approx(before, abs=1e-3)


def test_late_audio_is_kept(convert, late_audio):
    output, said = convert(late_audio)
    assert "Warning" not in said
    assert packets(output, audio=0)[0][0] == pytest.approx(9, abs=0.03)
    assert audio_seconds(output) == pytest.approx(1, abs=0.05)


def test_audio_that_the_program_lists_only_later_gets_a_warning(convert, tmp_path):
    silent = make_clip(tmp_path / "a.ts", stamps=range(25, 250), size=(32, 32), muxer=COPY_TIMES)
    sounding = with_audio(tmp_path / "b.ts", range(250, 260), [range(250, 260)])
    assert "PID 257 is left out" in convert(joined(tmp_path / "in.ts", silent, sounding))[1]


def test_a_clock_that_wraps_hides_nothing(convert, tmp_path):
    wrap = 2**33 * RATE // 90_000
    stamps = range(wrap - 10, wrap + 10)
    output, _ = convert(with_audio(tmp_path / "in.ts", stamps, [stamps]))
    assert np.diff(times(output)) == pytest.approx([1 / RATE] * 19, abs=1e-3)
    assert times(output)[0] - packets(output, audio=0)[0][0] == pytest.approx(0.021, abs=2e-3)


@pytest.mark.parametrize("is_open", [False, True])
def test_joined_recordings_gain_no_picture(convert, is_open, tmp_path):
    coded = encode("mpeg2video", b=2)
    second = coded[10:] if is_open else coded
    (tmp_path / "in.ts").write_bytes(mux(coded, "mpeg2video") + mux(second, "mpeg2video"))
    assert len(frames(convert(tmp_path / "in.ts")[0])) == len(coded) + len(second)


def test_the_mask_does_not_move_the_video(tmp_path):
    coded = drop_slice(encode("h264", "slices=2"), "h264", 0, 1)
    (tmp_path / "in.ts").write_bytes(mux(coded, "h264"))
    succeed("decode", tmp_path / "in.ts", "-o", tmp_path / "out.mkv", "--show-mask")
    assert times(tmp_path / "out.mkv") == pytest.approx(1 + np.arange(24) / RATE)


def test_audio_that_changes_plays_on(convert, tmp_path):
    first = with_audio(tmp_path / "a.ts", range(25, 50), [range(25, 50)], "stereo")
    second = with_audio(tmp_path / "b.ts", range(51, 76), [range(51, 76)], "5.1", 44_100)
    output, said = convert(joined(tmp_path / "in.ts", first, second))
    assert "changes to 5.1 at 44100 Hz" in said
    assert audio_seconds(output) == pytest.approx(2.04, abs=0.06)
    assert all(frame.to_ndarray().std() > 0.02 for frame in frames(output, audio=0)[55:-5])


def look(frame):
    format, is_full = frame.format.name.replace("yuvj", "yuv"), frame.color_range == 2
    return format, is_full, frame_aspect(frame) or 1, frame.interlaced_frame


def changing(folder, prepare=lambda frame: frame, **second):
    # With no colour tags at all, FFmpeg gives the first part's last pictures the second's range.
    make_clip(folder / "a.ts", count=6, muxer=COPY_TIMES, colorspace=1, color_range=1)
    second = {"colorspace": 1, **second}
    with av.open(str(folder / "b.ts"), "w", container_options=COPY_TIMES) as container:
        write_video(container, add_video(container, **second), range(31, 37), prepare)
    return joined(folder / "in.ts", folder / "a.ts", folder / "b.ts")


CHANGES = {
    "aspect": {"sample_aspect_ratio": Fraction(4, 3)},
    "format": {"pix_fmt": "yuv422p10le"},
    "range": {"pix_fmt": "yuvj420p"},
    "scan": {"options": {"flags": "+ildct"}, "prepare": FilterChain([("setfield", "tff")])},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_of_look_is_kept(convert, change, tmp_path):
    source = changing(tmp_path, **CHANGES[change])
    output, said = convert(source)
    looks = list(map(look, frames(source)))
    assert looks[0] != looks[-1]
    assert list(map(look, frames(output))) == looks
    assert ("Warning" in said) == (change == "aspect" and output.suffix == ".mp4")


@pytest.mark.parametrize(
    ("change", "word"),
    [("aspect", "aspect"), ("format", "yuv422p10le"), ("range", "range"), ("scan", "interlacing")],
)
def test_a_change_that_the_encoder_cannot_follow_gets_a_warning(change, word, tmp_path):
    source = changing(tmp_path, **CHANGES[change])
    assert word in succeed("decode", source, "-o", tmp_path / "out.mkv", "--lossless").stderr


@pytest.fixture(scope="module")
def captioned(folder):
    """Each picture carries its number as A/53 caption bytes. Two are lost."""

    def caption(picture):
        payload = b"\xb5\x00\x31GA94\x03\x41\xff\xfc\x80" + bytes([32 + picture.pts]) + b"\xff"
        sei = b"\0\0\1\x06\x04" + bytes([len(payload)]) + payload + b"\x80"
        at = picture.data.rindex(b"\0\0\1")
        return Coded(picture.data[:at] + sei + picture.data[at:], picture.pts, picture.dts)

    coded = drop_pictures(tuple(map(caption, encode("h264", b=2))), 5, 15)
    (folder / "captions.ts").write_bytes(mux(coded, "h264"))
    return folder / "captions.ts"


def captions(path):
    return [data[-1] - 32 for frame in frames(path) if (data := side_data(frame, "A53_CC"))]


def test_captions_are_kept_and_not_repeated(convert, captioned):
    assert captions(convert(captioned)[0]) == [n for n in range(24) if n not in (5, 15)]


def test_other_encoders_keep_the_captions_or_say_so(captioned, tmp_path):
    output = tmp_path / "out.mkv"
    succeed("decode", captioned, "-o", output, "--codec", "libx265")
    assert captions(output) == captions(captioned)
    assert (
        "captions are left out" in succeed("decode", captioned, "-yo", output, "--lossless").stderr
    )


@needs_data
@pytest.mark.parametrize(
    ("name", "count", "sound"),
    [("clock_wrap", 75, 3.03), ("aac_layout_change", 100, 4.05), ("mpeg2_joined", 150, None)],
)
def test_recordings_that_were_written_wrongly(convert, name, count, sound):
    output, _ = convert(DATA / "writing" / f"{name}.ts")
    assert len(frames(output)) == count
    assert sound is None or audio_seconds(output) == pytest.approx(sound, abs=0.03)
