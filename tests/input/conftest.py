from functools import cache

import pytest
from rtp_streams import make_stream


@pytest.fixture(scope="session")
def rtp(tmp_path_factory):
    """Gives a small clip as RTP, by the name of its encoding."""
    folder = tmp_path_factory.mktemp("rtp")
    return cache(lambda encoding: make_stream(folder, encoding))
