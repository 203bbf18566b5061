import pytest

from napari_ftnn.cli import main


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
