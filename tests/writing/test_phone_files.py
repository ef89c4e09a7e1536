"""What is special about a phone's recording: its tags, and sectors that take audio with them."""

import av
import pytest
from clips import add_video, frames, make_clip, packets, refusal, succeed, write_video
from repairs import checked_repair

import fse_codec
from fse_codec.writing.audio_check import AudioCheck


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


def test_hevc_keeps_the_tag_that_apple_needs_unless_it_is_spliced(tmp_path):
    source = make_clip(tmp_path / "in.mov", "libx265", codec_tag="hvc1")
    output = tmp_path / "out.mp4"

    def configuration(path):
        with av.open(str(path)) as container:
            context = container.streams.video[0].codec_context
            return context.codec_tag, context.extradata[23] >> 7  # array_completeness

    report, _ = checked_repair(source, output)
    assert configuration(output) == configuration(source) == ("hvc1", 1) and not report.notes
    zero(source, [packets(source)[4][1]])
    report, _ = checked_repair(source, output)
    assert configuration(output) == ("hev1", 0) and "Apple's players refuse" in report.notes[0]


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
