"""The weight files, and the features that they name."""

import numpy as np
import pytest

from fse_codec.concealment import network
from fse_codec.concealment.network import Evidence
from fse_codec.errors import FseError

FEATURES = ("fit/main", "fit/rim")


@pytest.fixture
def weights(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "FOLDER", tmp_path)
    network.load_layers.cache_clear()
    layer = np.arange(48, dtype=np.float32).reshape(3, 16)
    np.savez(tmp_path / "small.npz", version=1, features=FEATURES, layer0=layer)
    np.savez(tmp_path / "unnamed.npz", layer0=layer)
    return layer


def evidence(*names):
    return Evidence(names, np.ones((1, len(names)), np.float32))


def test_the_features_that_a_file_names_are_accepted(weights):
    assert np.array_equal(network.outputs("small", evidence(*FEATURES))[0], weights.sum(axis=0))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (FEATURES[::-1], "expects fit/main where the code gives fit/rim"),
        (FEATURES[:1], "expects fit/rim where the code gives no more"),
        ((*FEATURES, "age"), "expects no more where the code gives age"),
    ],
)
def test_other_features_fail_at_load(weights, names, message):
    with pytest.raises(FseError, match=rf"small\.npz was fitted to other features: it {message}"):
        network.outputs("small", evidence(*names))


def test_a_file_without_names_is_refused(weights):
    with pytest.raises(FseError, match="not a weight file of version 1"):
        network.outputs("unnamed", evidence(*FEATURES))


def test_each_shipped_file_names_all_its_inputs():
    paths = list(network.FOLDER.iterdir())
    assert paths
    for path in paths:
        with np.load(path) as stored:
            first = (0, 2, 3) if path.name == "backward.npz" else (0,)
            rows = [len(stored[f"layer{number}"]) - 1 for number in first]
            # The last part of the backward repair's evidence repeats the others' means.
            assert len(stored["features"]) == rows[-1] >= sum(rows[:-1]), path
