import pytest

from napari_ftnn._utils.threads import open_workers


@pytest.fixture
def workers():
    with open_workers(1) as pool:
        yield pool
