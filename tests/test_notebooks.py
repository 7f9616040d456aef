import runpy
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
import sympy as sp
from nbclient import NotebookClient
from scipy.integrate import solve_ivp

import dgsym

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


def test_the_projection_contestant_has_order_4_and_keeps_the_level():
    q, p = sp.symbols("q p")
    method = dgsym.derive([p, -sp.sin(q)], p**2 / 2 - sp.cos(q), [[0, 1], [-1, 0]], states=[q, p])
    solve = runpy.run_path(FOLDER / "standard_methods.py")["projection_method"](method)
    exact = solve_ivp(
        lambda t, y: [y[1], -np.sin(y[0])], (0, 5), [2, 0], "DOP853", rtol=1e-13, atol=1e-13
    )
    coarse, fine = (abs(solve(5, [2, 0], h).y[:, -1] - exact.y[:, -1]).max() for h in [0.04, 0.02])
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)
    angle, speed = solve(5, [2, 0], 0.5).y
    assert np.ptp(speed**2 / 2 - np.cos(angle)) < 1e-13
