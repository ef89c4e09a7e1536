"""What `decode` keeps of its input."""

import io
import json
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from clips import (
    add_video,
    frames,
    make_clip,
    packets,
    run,
    same_pictures,
    samples,
    succeed,
    times,
    write_video,
)

import fse_codec
from fse_codec.ffmpeg.filtering import FilterChain, is_top_field_first


def stream_of(path):
    return av.open(str(path)).streams.video[0]


@pytest.mark.parametrize("extension", [".mkv", ".mp4", ".mov", ".ts"])
def test_audio_is_untouched_and_in_sync(extension, damaged, tmp_path):
    output = tmp_path / f"out{extension}"
    assert "Warning" not in succeed("decode", damaged, "-o", output).stderr
    assert times(output) == pytest.approx(times(damaged), abs=1e-3)
    before, after = packets(damaged, audio=0), packets(output, audio=0)
    assert [time for time, _ in after] == pytest.approx([time for time, _ in before], abs=1e-3)
    # Only the ADTS header, which belongs to the container, may go.
    assert all(old.endswith(new) for (_, old), (_, new) in zip(before, after, strict=True))


@pytest.mark.parametrize("extension", [".mkv", ".mp4", ".webm", ".avi", ".y4m"])
def test_lossless_output_is_what_the_library_decodes(extension, damaged, tmp_path):
    succeed("decode", damaged, "-o", tmp_path / f"out{extension}", "--lossless")
    with fse_codec.open(damaged) as video:
        assert same_pictures(frames(tmp_path / f"out{extension}"), [p.frame for p in video])


@pytest.mark.parametrize("extension", [".mp4", ".webm", ".mpg"])
def test_the_default_quality_is_high(extension, clean, tmp_path):
    succeed("decode", clean, "-o", tmp_path / f"out{extension}")
    a, b = (
        [f.to_ndarray() for f in frames(path)] for path in (clean, tmp_path / f"out{extension}")
    )
    assert 10 * np.log10(255**2 / np.mean((np.array(a, float) - b) ** 2)) > 40


def test_encoder_options_are_used_and_checked(clean, tmp_path):
    output = tmp_path / "out.mkv"
    succeed("decode", clean, "-o", output, "--encoder-option", "crf=41")
    assert b"crf=41.0" in output.read_bytes()
    succeed("decode", clean, "-yo", output, "--codec", "libx265")
    assert stream_of(output).codec_context.name == "hevc"
    for options, cause in [
        (["--encoder-option", "crff=1"], "no option 'crff'"),
        (["--encoder-option", "crf=fine"], "crf=fine"),
        (["--codec", "nonsense"], "no encoder called"),
        (["--codec", "aac"], "not a video encoder"),
        (["--codec", "mpeg4", "--lossless"], "no lossless mode"),
    ]:
        result = run("decode", clean, "-o", tmp_path / "bad.mkv", *options)
        assert result.exit_code == 2
        assert cause in result.stderr.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize("output", [["a.mp4"], ["a.mkv"], ["a.mkv", "--lossless"]], ids=" ".join)
def test_aspect_ratio_colour_and_depth_are_kept(output, tmp_path):
    colour = {"color_primaries": 9, "color_trc": 16, "colorspace": 9, "color_range": 2}
    source = make_clip(
        tmp_path / "in.mp4", pix_fmt="yuv422p10le", sample_aspect_ratio=Fraction(4, 3), **colour
    )
    succeed("decode", source, "-o", tmp_path / output[0], *output[1:])
    stream = stream_of(tmp_path / output[0])
    assert (stream.sample_aspect_ratio, stream.codec_context.pix_fmt) == (
        Fraction(4, 3),
        "yuv422p10le",
    )
    assert {name: getattr(stream.codec_context, name) for name in colour} == colour


@pytest.mark.parametrize(
    ("encoder", "pix_fmt"), [("mjpeg", "yuvj420p"), ("ffv1", "gray"), ("ffv1", "yuv444p12le")]
)
@pytest.mark.parametrize("extension", [".mkv", ".y4m"])
def test_unusual_samples_survive_a_lossless_output(encoder, pix_fmt, extension, tmp_path):
    source = make_clip(tmp_path / "in.mkv", encoder, count=2, size=(95, 63), pix_fmt=pix_fmt)
    succeed("decode", source, "-o", tmp_path / f"out{extension}", "--lossless")
    assert same_pictures(frames(source), frames(tmp_path / f"out{extension}"))


def test_y4m_keeps_the_aspect_ratio_and_webm_says_that_it_cannot(tmp_path):
    source = make_clip(tmp_path / "in.mp4", sample_aspect_ratio=Fraction(64, 45))
    succeed("decode", source, "-o", tmp_path / "out.y4m")
    assert stream_of(tmp_path / "out.y4m").sample_aspect_ratio == Fraction(64, 45)
    assert "aspect ratio" in succeed("decode", source, "-o", tmp_path / "out.webm").stderr


def test_samples_out_of_range_do_not_reach_the_encoder(tmp_path):
    header = b"YUV4MPEG2 W64 H64 F25:1 C420p10\n"
    (tmp_path / "in.y4m").write_bytes(header + b"FRAME\n" + b"\xff\xff" * (64 * 64 * 3 // 2))
    succeed("decode", tmp_path / "in.y4m", "-o", tmp_path / "out.mp4", "--lossless")
    assert set(np.frombuffer(samples(frames(tmp_path / "out.mp4")[0]), np.uint16)) == {1023}


def test_an_odd_size_is_kept_by_giving_up_subsampling(tmp_path):
    source = make_clip(tmp_path / "in.mkv", "mpeg4", size=(95, 63))
    assert "converted to yuv444p" in succeed("decode", source, "-o", tmp_path / "out.mp4").stderr
    assert {(frame.width, frame.height) for frame in frames(tmp_path / "out.mp4")} == {(95, 63)}


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("output", [["a.mp4"], ["a.mkv", "--lossless"], ["a.y4m"]], ids=" ".join)
def test_the_field_order_is_kept(order, output, tmp_path):
    source = tmp_path / "in.ts"
    with av.open(str(source), "w") as container:
        stream = add_video(container, options={"flags": "+ildct"})
        write_video(container, stream, range(4), FilterChain([("setfield", order)]))
    succeed("decode", source, "-o", tmp_path / output[0], *output[1:])
    for frame in frames(tmp_path / output[0]):
        assert (frame.interlaced_frame, is_top_field_first(frame)) == (True, order == "tff")


@pytest.mark.parametrize("extension", [".mp4", ".mkv", ".y4m"])
def test_a_rotated_video_is_still_shown_upright(extension, tmp_path):
    data = bytearray(make_clip(tmp_path / "in.mp4", count=2).read_bytes())
    matrix = data.index(b"tkhd") + 44
    data[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)
    (tmp_path / "in.mp4").write_bytes(data)
    succeed("decode", tmp_path / "in.mp4", "-o", tmp_path / f"out{extension}", "--lossless")
    before, after = frames(tmp_path / "in.mp4")[0], frames(tmp_path / f"out{extension}")[0]
    assert before.rotation == -90
    shown = [np.rot90(f.to_ndarray()[: f.height], f.rotation // 90) for f in (before, after)]
    np.testing.assert_array_equal(*shown)


def test_a_variable_frame_rate_is_kept(tmp_path):
    source = make_clip(tmp_path / "in.mkv", stamps=[0, 1, 2, 7, 8, 600, 601])
    succeed("decode", source, "-o", tmp_path / "out.mp4")
    assert times(tmp_path / "out.mp4") == pytest.approx(times(source))


def test_a_raw_stream_gets_timestamps(tmp_path):
    succeed("decode", make_clip(tmp_path / "in.h264"), "-o", tmp_path / "out.mp4")
    assert times(tmp_path / "out.mp4") == pytest.approx(np.arange(12) / 25)


def test_a_broadcast_clock_is_moved_to_zero_except_in_a_transport_stream(tmp_path):
    source = make_clip(tmp_path / "in.ts", stamps=range(90_000, 90_012), audio="mp2")
    for name in ("out.mkv", "out.ts"):
        succeed("decode", source, "-o", tmp_path / name)
    assert times(tmp_path / "out.ts") == times(source)
    audio_start = packets(source, audio=0)[0][0]
    assert packets(tmp_path / "out.mkv", audio=0)[0][0] == 0
    assert times(tmp_path / "out.mkv")[0] == pytest.approx(3600 - audio_start, abs=1e-3)


def test_joined_recordings_of_two_sizes_play_on_in_sync(tmp_path):
    parts = [make_clip(tmp_path / f"{w}.ts", size=(w, 64), audio="mp2") for w in (96, 128)]
    (tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    said = succeed("decode", tmp_path / "in.ts", "-o", tmp_path / "out.mkv").stderr
    assert "scaled to the first, 96x64" in said
    assert "timestamps" in said
    video, audio = times(tmp_path / "out.mkv"), packets(tmp_path / "out.mkv", audio=0)
    assert len(video) == 24
    assert all(0 < step < 0.1 for step in np.diff(video))
    assert video[-1] - audio[-1][0] == pytest.approx(
        times(parts[1])[-1] - packets(parts[1], audio=0)[-1][0], abs=2e-3
    )


def test_audio_that_does_not_fit_is_converted(tmp_path):
    source = make_clip(tmp_path / "in.mov", audio="pcm_alaw", stamps=range(25))
    said = succeed("decode", source, "-o", tmp_path / "out.mp4").stderr
    assert "stream 1 (pcm_alaw) is converted to aac" in said
    sound = np.hstack([frame.to_ndarray()[0] for frame in frames(tmp_path / "out.mp4", audio=0)])
    assert len(sound) == pytest.approx(48_000, abs=2048)
    assert np.corrcoef(sound[:40_000], np.sin(np.arange(40_000) / 20))[0, 1] > 0.99


def test_subtitles_chapters_and_labels_are_kept(tmp_path):
    source, cues = tmp_path / "in.mkv", "1\n00:00:00,100 --> 00:00:00,300\nÇa,\n<i>va</i>?\n\n"
    with av.open(io.BytesIO(cues.encode()), format="srt") as text, av.open(str(source), "w") as out:
        video, subtitles = add_video(out), out.add_stream_from_template(text.streams[0])
        subtitles.metadata["language"], out.metadata["title"] = "fra", "Été"
        out.add_attachment("font.ttf", "font/ttf", b"glyphs")
        chapter = {"id": 1, "start": 0, "end": 9, "time_base": Fraction(1, 25)}
        out.set_chapters([{**chapter, "metadata": {"title": "One"}}])
        write_video(out, video, range(12))
        cue = next(text.demux())
        cue.stream = subtitles
        out.mux(cue)
    assert "Warning" not in succeed("decode", source, "-o", tmp_path / "out.mkv").stderr
    with av.open(str(tmp_path / "out.mkv")) as output:
        assert output.metadata["title"] == "Été"
        assert output.chapters()[0]["metadata"] == {"title": "One"}
        assert output.streams.subtitles[0].language == "fra"
        assert output.streams.attachments[0].data == b"glyphs"
        cue = next(output.demux(subtitles=0))
        assert (cue.pts, cue.duration, bytes(cue).decode()) == (100, 200, "Ça,\n<i>va</i>?")
    said = succeed("decode", source, "-o", tmp_path / "out.mp4").stderr
    assert "(subrip) is converted to mov_text" in said
    said = succeed("repair", tmp_path / "out.mp4", "-o", tmp_path / "back.mkv").stderr
    assert "(mov_text) is converted to subrip" in said and "left out" not in said
    with av.open(str(tmp_path / "back.mkv")) as output:
        assert output.chapters()[0]["metadata"] == {"title": "One"}
        assert output.streams.subtitles[0].language == "fra"
        cues = [(c.pts, c.duration, bytes(c).decode()) for c in output.demux(subtitles=0) if c.size]
        assert cues == [(100, 200, "Ça,\nva?")]
    said = succeed("decode", source, "-o", tmp_path / "out.ts").stderr
    assert "mpegts cannot hold it; .mkv can" in said and "the chapters are left out" in said


def test_tags_that_are_not_utf8_do_no_harm(tmp_path):
    with av.open(str(tmp_path / "in.mp4"), "w") as container:
        container.metadata["title"] = "caf?"
        write_video(container, add_video(container), range(2))
    data = (tmp_path / "in.mp4").read_bytes()
    (tmp_path / "in.mp4").write_bytes(data.replace(b"caf?", b"caf\xe9"))
    succeed("decode", tmp_path / "in.mp4", "-o", tmp_path / "out.mkv")
    succeed("compare", tmp_path / "in.mp4", "--html", tmp_path / "page.html")
    assert len(frames(tmp_path / "out.mkv")) == 2
    assert "caf" in (tmp_path / "page.html").read_text()


def test_the_mask_is_drawn_only_where_pixels_were_made_up(damaged, tmp_path):
    succeed("decode", damaged, "-o", tmp_path / "out.y4m", "--show-mask")
    with fse_codec.open(damaged) as video:
        pictures = list(video)
    assert any(picture.mask.any() for picture in pictures)
    for picture, drawn in zip(pictures, frames(tmp_path / "out.y4m"), strict=True):
        changed = (drawn.to_ndarray() != picture.frame.to_ndarray())[: drawn.height]
        assert not changed[~picture.mask].any()
        assert changed.sum() >= 0.8 * picture.mask.sum()


def test_the_spread_is_drawn_and_reported(damaged, tmp_path):
    out, report = tmp_path / "out.y4m", tmp_path / "r.json"
    succeed("decode", damaged, "-o", out, "--show-spread", "--report", report)
    with fse_codec.open(damaged, track_spread=True) as video:
        pictures = list(video)
    assert any((picture.spread & ~picture.mask).any() for picture in pictures)
    rows = json.loads(report.read_text())["pictures"]
    assert [row["spread_macroblocks"] for row in rows] == [p.spread_macroblocks for p in pictures]
    for picture, drawn in zip(pictures, frames(out), strict=True):
        changed = (drawn.to_ndarray() != picture.frame.to_ndarray())[: drawn.height]
        assert not changed[~picture.spread].any()
        assert changed.sum() >= 0.8 * picture.spread.sum()
