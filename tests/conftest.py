import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from napari_ftnn import _samples
from napari_ftnn._cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


def frozen(array):
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def brain():
    """A read-only uint8 crop of the MRI sample."""
    return frozen(_samples.load("brain")[4:20, 50:114, 36:108])


@pytest.fixture(scope="session")
def small(brain):
    return frozen(brain[4:12, 16:44, 20:52])


@pytest.fixture(scope="session")
def street():
    return frozen(_samples.load("street"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in the test's folder, checks its status, and returns its complaints."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        returned, said = main(line.split()), capsys.readouterr().err
        assert returned == status, said
        return said

    return run
