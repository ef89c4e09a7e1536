"""Numbered images of which some are absent."""

import pytest
from PIL import Image
from stored import examine


@pytest.fixture
def images(tmp_path):
    for number in range(1, 10):
        Image.new("RGB", (16, 16)).save(tmp_path / f"{number:02}.png")
    return tmp_path / "%02d.png"


@pytest.mark.parametrize("number", [3, 4, 8])
@pytest.mark.parametrize("is_empty", [False, True])
def test_images_that_go_unread_are_reported(images, number, is_empty):
    image = images.with_name(f"{number:02}.png")
    image.write_bytes(b"") if is_empty else image.unlink()
    outcome = examine(images)
    assert len(outcome.pictures) == number - 1
    assert [fault.message for fault in outcome.faults] == [
        f"{image.name} is missing or empty, so the images after it are not read ({9 - number})"
    ]


def test_a_hole_before_the_chosen_start_is_harmless(images):
    images.with_name("03.png").unlink()
    outcome = examine(images, options={"start_number": "4"})
    assert (len(outcome.pictures), outcome.faults) == (6, [])
