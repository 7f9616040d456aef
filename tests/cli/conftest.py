from pathlib import Path

import pytest

from dgsym.cli import main


@pytest.fixture
def duffing():
    return (Path(__file__).parents[2] / "examples" / "duffing.py").read_text("utf-8")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Saves a system.py in an empty folder and runs the command: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(source, *flags, path="system.py"):
        if source is not None:
            Path(path).write_bytes(source if isinstance(source, bytes) else source.encode())
        try:
            status = main([path, *flags])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
