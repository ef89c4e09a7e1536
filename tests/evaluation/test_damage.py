import json
from itertools import groupby

import av
import numpy as np
import pytest
from clips import BUNNY, TONE, make_clip, packets, refusal, succeed
from shared_data import SAMPLES

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.damage import Damage, Kind, damage_file, lost_mask
from fse_codec.evaluation.damage.channel import Channel


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1 / 0.9), (5, 5)])
def test_the_channel_has_the_rate_and_burst_length_asked_for(burst, mean_run):
    channel = Channel(Damage(rate=0.1, burst=burst))
    hits = [channel.hits() for _ in range(100_000)]
    assert np.mean(hits) == pytest.approx(0.1, rel=0.08)
    runs = [len(list(run)) for hit, run in groupby(hits) if hit]
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.08)


@pytest.mark.parametrize("kind", Kind)
def test_the_seed_decides_the_damage(kind, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        succeed("damage", BUNNY, "-o", tmp_path / f"{name}.ts", "--kind", kind, "--seed", seed)
    a, b, c = ((tmp_path / f"{name}.ts").read_bytes() for name in "abc")
    assert a == b != c
    record = json.loads((tmp_path / "a.ts.json").read_text())
    assert (record["version"], record["kind"], record["seed"]) == (1, kind, 1)
    assert record["hits"]
    assert all(hit["packet"] >= 1 for hit in record["hits"])


def luma_without_concealment(path):
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.options = {"ec": "0", "skip_loop_filter": "all"}
        return [frame.to_ndarray()[: frame.height].copy() for frame in container.decode(video=0)]


@pytest.mark.parametrize(
    ("name", "encoder", "options"),
    [
        ("a.ts", "libx264", {"x264-params": "slice-max-mbs=5:keyint=1"}),
        ("a.mp4", "libx264", {"x264-params": "slices=3:keyint=1"}),
        ("a.mkv", "libx265", {"x265-params": "slices=3:ctu=32:keyint=1:sao=0:log-level=none"}),
        ("a.ts", "mpeg2video", {"g": "1"}),
    ],
)
def test_the_record_names_the_blocks_that_change(name, encoder, options, tmp_path):
    clean = make_clip(tmp_path / name, encoder, count=2, size=(128, 96), options=options)
    damaged, checked = clean.with_stem("damaged"), 0
    truth = luma_without_concealment(clean)[1]
    for seed in range(12):
        record = damage_file(clean, damaged, Damage(rate=0.3, seed=seed), overwrite=True)
        if record["hits"] and record["hits"][0]["slice"] > 0:
            changed = luma_without_concealment(damaged)[1] != truth
            blocks = changed.reshape(6, 16, 8, 16).any(axis=(1, 3))
            np.testing.assert_array_equal(blocks, lost_mask(record, 1)[::16, ::16])
            checked += 1
    assert checked


def test_interlaced_slices_have_no_region(tmp_path):
    clean = make_clip(tmp_path / "a.ts", options={"x264-params": "tff=1:slices=2"})
    hits = damage_file(clean, tmp_path / "b.ts", Damage(rate=0.3))["hits"]
    assert {hit["blocks"] for hit in hits} == {None}


def test_lost_pictures_are_the_recorded_ones_and_audio_is_untouched(tmp_path):
    record = damage_file(TONE, tmp_path / "a.ts", Damage(Kind.PICTURES, rate=0.2))
    lost = {time for time, _ in packets(TONE)} - {time for time, _ in packets(tmp_path / "a.ts")}
    assert sorted(lost) == pytest.approx(sorted(hit["pts_time"] for hit in record["hits"]))
    assert all(hit["pts_time"] == pytest.approx(1 + hit["picture"] / 25) for hit in record["hits"])
    assert packets(tmp_path / "a.ts", audio=0) == packets(TONE, audio=0)


@pytest.mark.parametrize(("name", "encoder"), [("a.mp4", "libx264"), ("a.webm", "libvpx")])
def test_each_bit_error_flips_one_bit(name, encoder, tmp_path):
    clean = make_clip(tmp_path / name, encoder)
    record = damage_file(clean, clean.with_stem("b"), Damage(Kind.BITS, rate=0.5))
    a, b = (b"".join(data for _, data in packets(path)) for path in (clean, clean.with_stem("b")))
    assert (int.from_bytes(a) ^ int.from_bytes(b)).bit_count() == len(record["hits"]) > 0


def test_the_datagram_record_rebuilds_the_damaged_file(tmp_path):
    record = damage_file(BUNNY, tmp_path / "a.ts", Damage(Kind.DATAGRAMS, burst=2))
    data = bytearray(BUNNY.read_bytes())
    for hit in reversed(record["hits"]):
        del data[hit["offset"] : hit["offset"] + hit["bytes"]]
    assert data == (tmp_path / "a.ts").read_bytes() != BUNNY.read_bytes()


def test_datagrams_are_lost_from_other_containers_too(tmp_path):
    clean = make_clip(tmp_path / "a.mp4", count=40)
    record = damage_file(clean, tmp_path / "a.ts", Damage(Kind.DATAGRAMS, rate=0.4))
    assert record["hits"]
    assert 0 < len(packets(tmp_path / "a.ts")) < 40


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.name)
def test_the_sample_records_are_true(path, tmp_path):
    record = json.loads(path.read_text())
    damage = Damage(*(record[key] for key in ("kind", "rate", "burst", "seed", "spare")))
    assert damage_file(SAMPLES / record["input"], tmp_path / record["output"], damage) == record
    assert packets(tmp_path / record["output"]) == packets(SAMPLES / record["output"])


def test_impossible_requests_are_explained(tmp_path):
    vp8, raw = make_clip(tmp_path / "a.webm", "libvpx"), make_clip(tmp_path / "a.h264")
    assert "not from vp8" in refusal("damage", vp8, "-o", tmp_path / "b.webm")
    assert "cannot hold vp8" in refusal("damage", vp8, "-o", tmp_path / "b.ts", "--kind", "bits")
    assert "no timestamps" in refusal("damage", raw, "-o", tmp_path / "b.ts")
    assert ".ts" in refusal("damage", BUNNY, "-o", tmp_path / "b.mp4", "--kind", "datagrams")
    assert "below 1" in refusal("damage", BUNNY, "-o", tmp_path / "b.ts", "--rate", 5)
    assert "also an input" in refusal("damage", vp8, "-o", vp8, "-y")
    assert sorted(tmp_path.iterdir()) == [raw, vp8]
    with pytest.raises(InvalidInputError, match="at least 4"):
        Damage(rate=0.8, burst=2)
