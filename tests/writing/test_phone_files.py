"""What is special about a phone's recording: its tags, and sectors that take audio with them."""

import subprocess
import sys

import av
import pytest
from clips import add_video, frames, make_clip, packets, refusal, succeed, write_video
from repairs import checked_repair, recording, remuxed
from streams import encode, joined, mux

import fse_codec
from fse_codec.bitstream.nal import read_hevc_configuration
from fse_codec.writing.audio_check import AudioCheck
from fse_codec.writing.hevc_tag import tag_as_hvc1

TAG_ON_A_FULL_DISK = """
import pathlib, resource, sys
from fse_codec.writing.hevc_tag import tag_as_hvc1
path = pathlib.Path(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 4,) * 2)
tag_as_hvc1(path)
"""


def zero(path, payloads):
    data = path.read_bytes()
    for payload in payloads:
        assert payload in data
        data = data.replace(payload, bytes(len(payload)), 1)
    path.write_bytes(data)


@pytest.mark.parametrize("command", ["repair", "decode"])
@pytest.mark.parametrize("codec", ["aac", "flac"])
def test_audio_that_does_not_decode_is_left_out(command, codec, tmp_path):
    source = make_clip(tmp_path / "in.mp4", stamps=range(25), audio=codec)
    output, sound = tmp_path / "out.mkv", packets(source, audio=0)
    assert "Warning" not in succeed(command, source, "-o", output).stderr
    whole = packets(output, audio=0)
    assert [data for _, data in whole] == [data for _, data in sound]
    zero(source, [sound[2][1], sound[3][1]])
    said = succeed(command, source, "-yo", output, "--preset", "fast").stderr
    assert "damaged packets left out of stream 1" in said
    kept = packets(output, audio=0)
    assert len(kept) == len(whole) - 2 and kept[-5:] == whole[-5:]
    assert frames(output, audio=0)


@pytest.mark.parametrize(("broken", "passed"), [(3, 1), (300, 301)])
def test_audio_that_never_decodes_is_not_taken_for_damage(broken, passed, tmp_path):
    with av.open(str(make_clip(tmp_path / "in.mp4", audio="aac"))) as container:
        check = AudioCheck(container.streams.audio[0])
        given = [av.Packet(bytes(50)) for _ in range(broken)] + [next(container.demux(audio=0))]
        assert [kept for packet in given for kept in check.push(packet)] == given[-passed:]


def test_a_cut_frame_is_left_out_even_if_its_decoder_conceals_it(tmp_path):
    with av.open(str(make_clip(tmp_path / "in.ts", audio="ac3"))) as container:
        check, whole = AudioCheck(container.streams.audio[0]), next(container.demux(audio=0))
        assert check.push(whole) == [whole]
        assert not check.push(av.Packet(bytes(whole)[:100])) and check.rejected == 1


def hevc_configuration(path):
    """The tag, array_completeness, and how many parameter sets the header and the samples hold."""
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        framing, stated = read_hevc_configuration(context.extradata)
        carried = [unit for _, data in packets(path) for unit in framing.split(data)[0]]
        counts = (sum(32 <= unit[0] >> 1 <= 34 for unit in units) for units in (stated, carried))
        return context.codec_tag, context.extradata[23] >> 7, *counts


@pytest.mark.parametrize("pix_fmt", ["yuv420p10le", "yuv422p10le"])
def test_hevc_keeps_the_tag_that_apple_needs(pix_fmt, tmp_path):
    video = {"codec_tag": "hvc1", "pix_fmt": pix_fmt, "options": {"g": "10"}}
    source = make_clip(tmp_path / "in.mov", "libx265", stamps=range(30), audio="aac", **video)
    output = tmp_path / "out.mp4"
    report, _ = checked_repair(source, output)
    assert hevc_configuration(output) == hevc_configuration(source) == ("hvc1", 1, 3, 0)
    assert not report.notes
    zero(source, [packets(source)[4][1]])
    report, _ = checked_repair(source, output)
    assert hevc_configuration(output) == ("hvc1", 1, 6, 0) and not report.notes
    assert packets(output, audio=0) == packets(source, audio=0)


def test_hevc_from_a_transport_stream_gets_that_tag(tmp_path):
    checked_repair(recording("hevc-open", tmp_path / "in.ts", (2, 40)), tmp_path / "out.mov")
    assert hevc_configuration(tmp_path / "out.mov") == ("hvc1", 1, 6, 0)


def test_hevc_whose_parameter_sets_change_cannot_have_it(tmp_path):
    first, second = (encode("hevc", f"open-gop=0:{more}") for more in ("sao=1", "sao=0"))
    source = remuxed(mux(joined(first, second), "hevc"), tmp_path / "in.ts")
    report, _ = checked_repair(source, tmp_path / "out.mp4")
    assert hevc_configuration(tmp_path / "out.mp4")[:2] == ("hev1", 0)
    assert "Apple's players refuse" in report.notes[0]


def test_a_full_disk_leaves_the_file_as_the_muxer_wrote_it(tmp_path):
    pytest.importorskip("resource")
    path = remuxed(mux(encode("hevc"), "hevc"), tmp_path / "a.mp4")
    data, command = path.read_bytes(), [sys.executable, "-c", TAG_ON_A_FULL_DISK, path]
    assert b"File too large" in subprocess.run(command, capture_output=True, timeout=120).stderr
    assert path.read_bytes() == data
    assert tag_as_hvc1(path)
    assert hevc_configuration(path) == ("hvc1", 1, 3, 0)


def test_the_makers_keys_are_kept(tmp_path):
    source, key = tmp_path / "in.mov", "com.apple.quicktime.location.ISO6709"
    with av.open(str(source), "w", container_options={"movflags": "use_metadata_tags"}) as clip:
        clip.metadata[key] = "+48.1+011.5/"
        write_video(clip, add_video(clip), range(2))
    assert not fse_codec.repair(source, tmp_path / "out.mp4").notes
    with av.open(str(tmp_path / "out.mp4")) as output:
        assert (output.metadata[key], output.metadata["major_brand"]) == ("+48.1+011.5/", "isom")
    assert "the metadata is left out" in fse_codec.repair(source, tmp_path / "out.ts").notes[0]


def test_mp4_is_refused_for_a_pipe(clean):
    assert "cannot go into a pipe" in refusal("repair", clean, "-o", "-", "--output-format", "mp4")
