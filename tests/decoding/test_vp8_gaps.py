"""VP8 frames with bytes missing, and the frames that are decoded after them."""

from dataclasses import replace

import av
import numpy as np
import pytest
from shared_data import DATA, needs_data
from streams import (
    assert_honest,
    decode,
    decode_with_gaps,
    drop_pictures,
    encode,
    frames_of,
    plain_decode,
    psnr,
    same,
    statuses,
    to_packet,
)

import fse_codec
from fse_codec.bitstream.vp8.context import Context
from fse_codec.bitstream.vp8.framing import Role, Size, read_tag, stand_in
from fse_codec.ffmpeg.frames import plane_samples

OPTIONS = (("lag-in-frames", "0"), ("keyint_min", "12"), ("cpu-used", "2"))
RESILIENT = (*OPTIONS, ("error-resilient", "default"))


def read_all(frames):
    context = Context()
    for data in frames:
        yield context.read(data, tag := read_tag(data))
        context.follow(data, tag)


@pytest.mark.parametrize("options", [OPTIONS, RESILIENT, (*OPTIONS, ("slices", "4"))], ids=str)
def test_every_partition_of_libvpx_ends_where_its_symbols_do(options):
    frames = list(read_all(picture.data for picture in encode("vp8", options=options)))
    assert all(part.ends_exactly for frame in frames for part in (frame.modes, *frame.tokens))
    assert len(frames[0].tokens) == (4 if ("slices", "4") in options else 1)
    assert np.median(frames[3].vectors(), axis=(0, 1)).tolist() == [0, 2]


@needs_data
def test_the_same_in_the_conformance_stream():
    with av.open(DATA / "clean" / "vp80-00-comprehensive-001.ivf") as container:
        frames = list(read_all(bytes(packet) for packet in container.demux() if packet.size))
    assert all(part.is_in_step(f.data) for f in frames for part in (f.modes, *f.tokens))


@pytest.mark.parametrize("role", Role)
def test_stand_ins_do_what_their_role_says(role):
    coded = encode("vp8", options=RESILIENT)[:4]
    extra = replace(coded[1], data=stand_in(Size(192, 128), role))
    frames = plain_decode([*coded[:2], extra, *coded[2:]], "vp8")
    assert len(frames) == 4 + (role is not Role.HIDDEN_KEY)
    assert same(frames[-1], plain_decode(coded, "vp8")[-1]) == (role is Role.UNUSED)


@pytest.mark.parametrize("options", [OPTIONS, (*OPTIONS, ("slices", "4"))], ids=str)
def test_macroblocks_that_lack_their_tokens_keep_their_motion(options):
    coded = encode("vp8", options=options)
    clean, pictures = plain_decode(coded, "vp8"), decode_with_gaps(coded, "vp8", {5: [(0.7, 50)]})
    assert statuses(pictures) == "." * 5 + "C" + "i" * 6 + "." * 12
    assert pictures[5].causes == pictures[11].causes == ("packet_loss",)
    assert_honest(pictures, clean)
    assert 0 < pictures[5].mask.mean() < 0.8
    assert psnr(frames_of(pictures[5:12]), clean[5:12]) > 40


def test_a_key_frame_is_exact_up_to_its_gap():
    coded = encode("vp8", options=OPTIONS)
    clean, pictures = plain_decode(coded, "vp8"), decode_with_gaps(coded, "vp8", {12: [(0.6, 99)]})
    rows = np.flatnonzero(pictures[12].mask.any(axis=1))
    assert rows[0] >= 32
    ours, true = (
        plane_samples(frame, 0)[: rows[0] - 8] for frame in (pictures[12].frame, clean[12])
    )
    assert np.array_equal(ours, true)
    assert psnr(frames_of(pictures[12:]), clean[12:]) > 30


@pytest.mark.parametrize("lost", [4, 12], ids=["inter", "key"])
@pytest.mark.parametrize("options", [OPTIONS, RESILIENT], ids=["plain", "resilient"])
def test_decoding_goes_on_after_a_lost_header(lost, options):
    coded = encode("vp8", options=options)
    clean = plain_decode(coded, "vp8")
    pictures = decode_with_gaps(coded, "vp8", {lost: [(0, 20)]})
    assert_honest(pictures, clean)
    assert pictures[lost].status == "synthesized"
    assert {picture.causes for picture in pictures if picture.causes} == {("packet_loss",)}
    later = slice(lost + 1, 12 if lost < 12 else 24)
    theirs = plain_decode(drop_pictures(coded, lost), "vp8")[lost:][: len(clean[later])]
    assert psnr(frames_of(pictures[later]), clean[later]) > psnr(theirs, clean[later]) + 2


def test_a_lost_frame_of_an_upper_temporal_layer_spoils_no_other():
    layers = (
        "ts_number_layers=2:ts_target_bitrate=300,600:ts_rate_decimator=2,1:ts_periodicity=2:"
        "ts_layer_id=0,1:ts_layering_mode=2"
    )
    coded = encode("vp8", options=(*RESILIENT, ("ts-parameters", layers)))
    decoder = fse_codec.Decoder("vp8")
    pictures = [
        out
        for picture in drop_pictures(coded, 7)
        for out in decoder.decode(to_packet(picture), after_loss=picture.pts == 8)
    ]
    assert same(pictures[10].frame, plain_decode(coded, "vp8")[10])


@pytest.mark.parametrize("at", [3000, -300])
def test_zeros_are_a_gap_unless_they_are_padding(at):
    coded = list(encode("vp8", options=OPTIONS))
    clean, data = plain_decode(coded, "vp8"), coded[12].data
    coded[0] = replace(coded[0], data=coded[0].data + bytes(600))
    coded[12] = replace(coded[12], data=data[:at] + bytes(300) + data[at:][300:])
    pictures = decode(coded, "vp8")
    assert statuses(pictures) == "." * 12 + "C" + "i" * 11
    assert pictures[12].causes == ("zeroed_bytes",)
    assert not pictures[12].mask[0].any()
    assert_honest(pictures, clean)


def test_a_loss_that_is_listed_after_the_next_key_frame_does_not_spoil_it():
    coded = encode("vp8", options=OPTIONS)
    late = [*coded[:11], coded[12], coded[11], *coded[13:]]
    pictures = decode_with_gaps(late, "vp8", {11: [(0, len(coded[11].data))]})
    assert [picture.frame.pts for picture in pictures[-13:]] == [10, *range(12, 24)]
    assert all(map(same, frames_of(pictures[-12:]), plain_decode(coded, "vp8")[12:]))
