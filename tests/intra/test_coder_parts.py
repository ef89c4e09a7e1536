"""The range coder, the syntax and the transforms, each on its own."""

import numpy as np
import pytest
from scipy.fft import dctn

from fse_codec.intra import hevc
from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.coder import arithmetic, contexts
from fse_codec.intra.coder.arithmetic import BIT, BYPASS, code_bit, spent
from fse_codec.intra.coder.levels import MARGIN, choose_levels, code_levels, scans
from fse_codec.intra.coder.modes import Signalling, code_choice, mode_costs
from fse_codec.intra.coder.site import Choice, Use
from fse_codec.intra.coder.stream import ExtraKind, Header
from fse_codec.intra.coder.transform import new_transform, reconstruct, to_steps
from fse_codec.intra.coder.tree import Tree


def writer(count=contexts.TOTAL):
    return arithmetic.with_room(arithmetic.new_writer(count), 100_000)


def signalling(count, probable, variants):
    others = np.random.default_rng(0).permutation([m for m in range(count) if m not in probable])
    return Signalling(variants, np.array(probable, np.int64), others, 0, 1, 2, 3, 11)


def reader_of(coder, count=contexts.TOTAL):
    return arithmetic.new_reader(count, arithmetic.written(coder))


@pytest.mark.parametrize("chance", [0.0, 0.03, 0.5, 0.9, 1.0])
def test_bits_come_back_at_close_to_their_entropy(chance):
    bits = (np.random.default_rng(0).random(30_000) < chance).astype(int).tolist()
    coder = writer(1)
    for bit in bits:
        code_bit(coder, 0, bit)
    reader = reader_of(coder, 1)
    assert [code_bit(reader, 0, 0) for _ in bits] == bits
    assert arithmetic.unread(reader) == 0
    entropy = -sum(p * np.log2(p) for p in (np.mean(bits), 1 - np.mean(bits)) if p)
    assert entropy <= 8 * len(arithmetic.written(coder)) / len(bits) < entropy + 0.01


def test_a_counter_charges_and_does_not_learn():
    counter = arithmetic.new_counter(writer(1))
    for context in (0, 0, 0, BYPASS):
        code_bit(counter, context, 1)
    assert spent(counter) / BIT == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("size", BLOCK_SIZES)
def test_levels_come_back(size):
    rng, size_class = np.random.default_rng(size), BLOCK_SIZES.index(size)
    blocks = np.zeros((12, size + MARGIN, size + MARGIN), np.int32)
    for block, spread in zip(blocks, np.geomspace(0.05, 3000, 12), strict=True):
        block[:size, :size] = rng.laplace(0, spread, (size, size))
    coder = writer()
    for index, block in enumerate(blocks):
        code_levels(coder, size_class, scans(size)[index % 3], block.copy())
    reader, found = reader_of(coder), np.zeros_like(blocks)
    for index, block in enumerate(found):
        code_levels(reader, size_class, scans(size)[index % 3], block)
    assert np.array_equal(found, blocks)


@pytest.mark.parametrize(("error_per_bit", "kept"), [(0.0, [-5, 1]), (0.09, [-5, 0]), (9, [0, 0])])
def test_a_level_is_kept_only_if_it_is_worth_its_bits(error_per_bit, kept):
    steps, levels = np.zeros((8, 8), np.float32), np.zeros((10, 10), np.int32)
    steps[0, 0], steps[7, 7] = -5.2, 0.9
    choose_levels(
        arithmetic.new_counter(writer()), 1, scans(8)[0], steps, error_per_bit / BIT, levels
    )
    assert [levels[0, 0], levels[7, 7]] == kept


@pytest.mark.parametrize(("count", "probable"), [(35, [26, 0, 25]), (9, [2]), (9, [8]), (4, [])])
def test_every_choice_comes_back_from_a_complete_code(count, probable):
    known = signalling(count, probable, 2)
    choices = [Choice(mode=mode) for mode in range(count)]
    choices += [Choice(Use.AVERAGED, v, mode) for v in (0, 1) for mode in range(count)]
    choices += [Choice(Use.ALONE, v) for v in (0, 1)]
    coder = writer()
    for choice in choices:
        code_choice(coder, known, choice)
    reader = reader_of(coder)
    assert [code_choice(reader, known, Choice()) for _ in choices] == choices
    costs = mode_costs(arithmetic.new_counter(coder), known, known.mode, np.ones(count, bool))
    assert np.exp2(-costs / BIT).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("variants", "bits"), [(0, 5), (2, 0)])
def test_only_a_ranking_makes_the_first_of_the_other_modes_cheap(variants, bits):
    known, coder = signalling(35, [26, 0, 25], variants), writer()
    for _ in range(200):
        code_choice(coder, known, Choice(mode=int(known.others[0])))
    costs = mode_costs(arithmetic.new_counter(coder), known, known.mode, np.ones(35, bool))
    assert costs[known.others[0]] / BIT == pytest.approx(bits, abs=0.1)


def site_on_stripes(kind):
    """A block of 8 amid stripes that run down to the right. Its neighbours claim other modes."""
    y, x = np.indices((32, 32))
    tree = Tree(Header(32, 32, 8, 30, "hevc", 4, 32, kind), None)
    tree.canvas.pixels[:] = 128 + 90 * np.sin(0.6 * (x - y))
    for y, x, mode in ((16, 8, hevc.HORIZONTAL), (8, 16, hevc.VERTICAL)):
        tree.place(y, x, Choice(mode=mode), tree.canvas.pixels[y : y + 8, x : x + 8])
    return tree, tree.site(16, 16, 8)


def test_fofse_guesses_the_mode_and_ranks_the_others():
    tree, site = site_on_stripes(ExtraKind.FOFSE)
    known = tree.signalling(site)
    assert known.probable.tolist() == [hevc.HORIZONTAL, hevc.VERTICAL, hevc.DIAGONAL]
    assert set(known.others[:2]) == {hevc.DIAGONAL - 1, hevc.DIAGONAL + 1}
    assert sorted([*known.probable, *known.others]) == list(range(35))


def test_the_anchor_signals_its_modes_as_hevc_does():
    tree, site = site_on_stripes(ExtraKind.NONE)
    known = tree.signalling(site)
    assert known.probable.tolist() == [hevc.HORIZONTAL, hevc.VERTICAL, hevc.PLANAR]
    assert known.others.tolist() == sorted(set(range(35)) - set(known.probable))


def test_the_placebo_is_no_copy_of_a_mode_and_knows_only_the_reference_line():
    tree, site = site_on_stripes(ExtraKind.FOFSE_PLACEBO)
    assert not (site.predictions == site.alone(0)).all(axis=(1, 2)).any()
    tree.canvas.pixels[:15] = tree.canvas.pixels[:, :15] = 0
    blinded = tree.site(16, 16, 8)
    assert all(np.array_equal(blinded.alone(v), site.alone(v)) for v in (0, 1))


def test_an_average_leans_to_the_mode_away_from_the_known_pixels():
    _, site = site_on_stripes(ExtraKind.FOFSE)
    site.predictions[:], site.alone(0)[:] = 100, 0
    assert site.averaged(0)[0].diagonal().tolist() == [33, 39, 45, 52, 58, 64, 70, 77]


def test_the_basis_is_the_standards():
    assert new_transform(4, 0, 8).basis[1].tolist() == [83, 36, -36, -83]
    assert new_transform(8, 0, 8).basis[3].tolist() == [75, -18, -89, -50, 50, 89, 18, -75]
    assert new_transform(32, 0, 8).basis[31, :6].tolist() == [4, -13, 22, -31, 38, -46]


@pytest.mark.parametrize("size", BLOCK_SIZES)
def test_steps_are_dct_coefficients(size):
    residual = np.random.default_rng(0).integers(-99, 99, (size, size), np.int32)
    steps = np.empty((size, size), np.float32)
    to_steps(residual, np.zeros_like(residual), new_transform(size, 22, 8).forward, steps)
    assert steps == pytest.approx(dctn(residual, norm="ortho") / 8, abs=0.6)


@pytest.mark.parametrize("bit_depth", [8, 10])
@pytest.mark.parametrize(("size", "sine"), [(4, True), *((size, False) for size in BLOCK_SIZES)])
def test_the_transforms_invert(size, sine, bit_depth):
    transform = new_transform(size, 4, bit_depth, sine=sine)
    original, prediction = np.random.default_rng(0).integers(0, 256, (2, size, size), np.int32)
    steps, pixels = np.empty((size, size), np.float32), np.empty_like(original)
    to_steps(original, prediction, transform.forward, steps)
    reconstruct(prediction, np.rint(steps).astype(np.int32), transform, pixels)
    assert np.abs(pixels - original).max() <= transform.step
