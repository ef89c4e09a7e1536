"""Groups of pictures."""

from streams import drop_pictures, encode, statuses, to_packet

from fse_codec.bitstream.packet import Transport
from fse_codec.decoding.group import PART_LENGTH
from fse_codec.input.packets import receive
from fse_codec.pipeline import Pipeline


def groups(coded, codec, keys):
    packets = [to_packet(picture) for picture in coded]
    for packet in packets:
        packet.is_keyframe = packet.pts in keys
    return list(Pipeline(codec, None, Transport()).groups(map(receive, packets)))


def test_every_packet_and_picture_is_in_the_group_of_its_key_frame():
    coded = drop_pictures(encode("h264", count=36, b=2), 15)
    found = groups(coded, "h264", (0, 12, 24))
    assert [packet.data for group in found for packet in group.packets] == [p.data for p in coded]
    assert [len(group.packets) for group in found] == [12, 11, 12]
    assert [group.pictures[0].frame.pts for group in found] == [0, 12, 24]
    assert [len(group.pictures) for group in found] == [12, 12, 12]
    assert [group.is_clean for group in found] == [True, False, True]
    assert not any(group.is_open for group in found)


def test_leading_pictures_belong_to_the_key_frame_after_them():
    first, second = groups(encode("hevc", count=20, b=4), "hevc", (0, 12))
    assert (first.is_open, second.is_open) == (False, True)
    assert second.packets[0].stamp.pts == 12
    for group in (first, second):
        times = sorted(packet.stamp.pts for packet in group.packets)
        assert [picture.frame.pts for picture in group.pictures] == times
    assert statuses(first.pictures + second.pictures) == "." * 20


def test_a_long_group_comes_in_parts_that_are_shown_one_after_another():
    parts = groups(encode("h264", count=3 * PART_LENGTH, gop=1000, b=3), "h264", (0,))
    assert [part.continues for part in parts] == [False, True, True]
    for part in parts:
        times = sorted(packet.stamp.pts for packet in part.packets)
        assert [picture.frame.pts for picture in part.pictures] == times
        assert [coded.stamp.pts for coded in part.origins] == times
