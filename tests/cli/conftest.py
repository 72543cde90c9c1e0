import pytest
from typer.testing import CliRunner

from beamloop.cli.app import app


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Runs a command within this process, in an empty folder. Beamloop's errors pass through."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
