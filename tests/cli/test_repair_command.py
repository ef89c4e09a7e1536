"""`fse-codec repair` and `fse_codec.repair`, as a user sees them."""

import json
import os
from threading import Event, Thread

import av
import pytest
from clips import frames, make_clip, packets, refusal, run, same_pictures, succeed, times
from repairs import checked_repair, recording, replaced
from rtp_streams import make_stream, on_udp, write_capture
from senders import rtp_datagrams, rtsp_camera
from streams import drop_chunks

import fse_codec
from fse_codec.evaluation.damage import Damage, Kind, damage_file
from fse_codec.jobs.repair import RepairJob


def test_the_summary_and_the_report_name_what_was_replaced(tmp_path):
    source = recording("h264-baseline", tmp_path / "in.ts")
    before = source.read_bytes()
    said = succeed("repair", source, "-o", tmp_path / "out.mp4", "--report", tmp_path / "r.json")
    assert "14 replaced (1.56-2.08 s)" in said.stderr
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["preset"], report["repair"]["method"]) == ("best", "spliced")
    moments = {"start_time": 1.56, "end_time": 2.08}
    expected = {"first": 14, "last": 27, **moments, **{f"output_{k}": moments[k] for k in moments}}
    assert report["repair"]["replaced"] == [expected]
    assert source.read_bytes() == before


@pytest.mark.parametrize("extension", [".mp4", ".mkv", ".ts"])
def test_audio_stays_in_sync_across_a_hole(extension, tmp_path):
    options = {"x264-params": "keyint=10:scenecut=0"}
    whole = make_clip(tmp_path / "whole.ts", count=75, audio="aac", options=options)
    count = whole.stat().st_size // 188
    source, output = tmp_path / "in.ts", tmp_path / f"out{extension}"
    source.write_bytes(drop_chunks(whole.read_bytes(), 188, range(count // 3, count // 2)))
    fse_codec.repair(source, output, preset="fast")
    assert times(output) == pytest.approx(times(whole), abs=1e-3)
    before, after = packets(whole, audio=0), packets(output, audio=0)
    assert len(after) < len(before)
    for (time, data), (new_time, new_data) in zip(before[-20:], after[-20:], strict=True):
        assert new_time == pytest.approx(time, abs=1e-3) and data.endswith(new_data)


def test_another_codec_is_remuxed_if_clean_and_else_encoded_whole(tmp_path):
    clean = make_clip(tmp_path / "clean.mkv", "mpeg4")
    assert "only remuxed" in succeed("repair", clean, "-o", tmp_path / "a.mp4").stderr
    assert same_pictures(frames(tmp_path / "a.mp4"), frames(clean))
    damage_file(clean, tmp_path / "hit.mkv", Damage(Kind.BITS, rate=0.3, seed=1))
    said = succeed("repair", tmp_path / "hit.mkv", "-o", tmp_path / "b.mp4", "--preset", "fast")
    assert "the whole video is encoded again: mpeg4 cannot be spliced" in said.stderr
    assert "12 pictures" in said.stderr and len(frames(tmp_path / "b.mp4")) == 12
    assert not list(tmp_path.glob("*.part.*"))


def test_another_container_is_encoded_whole(clean, tmp_path):
    said = succeed("repair", clean, "-o", tmp_path / "out.avi").stderr
    assert "avi output cannot be spliced" in said and "all encoded again" in said


def test_no_file_is_overwritten_unasked(clean, tmp_path):
    output = tmp_path / "out.mp4"
    output.write_text("mine")
    assert "pass -y" in refusal("repair", clean, "-o", output)
    assert "also an input" in refusal("repair", clean, "-yo", clean)
    with pytest.raises(fse_codec.FseError, match="no such file"):
        fse_codec.repair(tmp_path / "absent.ts", output, overwrite=True)
    assert output.read_text() == "mine"


def test_a_bad_input_does_not_stop_a_batch(clean, tmp_path):
    (tmp_path / "bad.ts").write_text("no video")
    result = run("repair", tmp_path / "bad.ts", clean, "-j", 2, "-o", tmp_path / "{stem}.mkv")
    assert result.exit_code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.ts", "clean.mkv"]


def test_an_interrupted_run_leaves_nothing(clean, tmp_path):
    stop, output = Event(), tmp_path / "out.mp4"
    output.write_text("mine")
    report = RepairJob(str(clean), str(output), overwrite=True).run(stop, lambda _: stop.set())
    assert report.interrupted and report.output is None
    assert list(tmp_path.iterdir()) == [output] and output.read_text() == "mine"


def test_an_interrupted_pipe_is_kept_under_another_name(clean, tmp_path):
    pipe, stop = tmp_path / "pipe", Event()
    os.mkfifo(pipe)
    Thread(target=pipe.write_bytes, args=[clean.read_bytes()], daemon=True).start()
    report = RepairJob(str(pipe), str(tmp_path / "out.mkv")).run(stop, lambda _: stop.set())
    assert report.output.endswith(".kept.mkv") and frames(report.output)
    assert not (tmp_path / "out.mkv").exists()


def test_a_raw_stream_gets_timestamps(tmp_path):
    with av.open(str(recording("h264", tmp_path / "in.ts"))) as container:
        raw = b"".join(map(bytes, container.demux(video=0)))
    succeed("repair", "-", "-o", tmp_path / "out.mp4", "--preset", "fast", input=raw)
    assert times(tmp_path / "out.mp4") == pytest.approx([n / 25 for n in range(60)], abs=1e-3)


@pytest.mark.parametrize("encoding", ["H264", "H265"])
def test_a_capture_is_spliced(encoding, tmp_path):
    sent = make_stream(tmp_path, encoding).packets
    del sent[len(sent) * 3 // 4]
    report, shown = checked_repair(
        write_capture(tmp_path / "in.pcap", on_udp(sent)), tmp_path / "o.mp4"
    )
    assert len(shown) == 24 and 0 < len(replaced(report)) < 24


def test_a_camera_is_recorded(clean, tmp_path):
    sent, output = rtp_datagrams(clean), tmp_path / "out.mkv"
    del sent[len(sent) * 3 // 4]
    with rtsp_camera(sent) as url:
        options = {"rtsp_transport": "tcp"}
        report = fse_codec.repair(url, output, preset="fast", timeout=0.5, options=options)
    assert replaced(report) and len(frames(output)) == 24
    assert same_pictures(frames(output)[:12], frames(clean)[:12])


def test_no_picture_is_left_out_to_keep_up(clean, tmp_path):
    assert "is for decode" in refusal("repair", clean, "-o", tmp_path / "o.mp4", "--max-delay", 1)
