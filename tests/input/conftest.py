import gc
from functools import cache

import pytest
from rtp_streams import make_stream


@pytest.fixture(scope="session")
def rtp(tmp_path_factory):
    """Gives a small clip as RTP, by the name of its encoding."""
    folder = tmp_path_factory.mktemp("rtp")
    return cache(lambda encoding: make_stream(folder, encoding))


@pytest.fixture(autouse=True)
def short_collections():
    """Collecting all that earlier tests left takes up to half a second. That would silence a sender
    in this process for as long, so the collector looks only at the current test's objects."""
    gc.freeze()
    yield
    gc.unfreeze()
