import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda p: p.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def assert_clean_outputs(notebook):
    """An error or a stray warning would show the reader a path of the machine that ran it."""
    for cell in code_cells(notebook):
        assert cell.execution_count, cell.source
        for output in cell.outputs:
            assert output.output_type != "error" and "Warning:" not in output.get("text", ""), (
                output
            )


@each_notebook
def test_saved_outputs_can_be_read(path):
    notebook = nbformat.read(path, as_version=4)
    assert_clean_outputs(notebook)
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for companion in [*FOLDER.glob("*.py"), *FOLDER.glob("*.mplstyle")]:
        shutil.copy(companion, tmp_path)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert_clean_outputs(notebook)
