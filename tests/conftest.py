import pytest
from clips import make_clip

from fse_codec.evaluation.damage import Damage, Kind, damage_file


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """H.264 in MPEG-TS: 24 pictures of four slices, with AAC."""
    options = {"x264-params": "slices=4:keyint=12:bframes=1:scenecut=0:qp=20"}
    path = tmp_path_factory.mktemp("clips") / "clean.ts"
    return make_clip(path, count=24, audio="aac", options=options)


@pytest.fixture(scope="session")
def damaged(clean):
    path = clean.with_name("damaged.ts")
    damage_file(clean, path, Damage(Kind.SLICES, rate=0.06, seed=1), record=f"{path}.json")
    return path
