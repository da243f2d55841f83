import os
import re

import nbclient
import nbformat
import pytest
from support import BIN, ROOT

each_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)


# These run for minutes as they are saved, so here they take a smaller problem.
SMALLER = {"7-y-spectrum": ('"eps": 0.005', '"eps": 0.1')}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def text_of(cell):
    parts = (out.get("text") or out.get("data", {}).get("text/plain", "") for out in cell.outputs)
    return "\n".join(parts)


def pictures(notebook):
    return [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in code_cells(notebook)
    ]


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_draws_what_is_saved(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    saved = pictures(notebook)
    if path.stem in SMALLER:
        large, small = SMALLER[path.stem]
        (cell,) = (cell for cell in code_cells(notebook) if large in cell.source)
        cell.source = cell.source.replace(large, small)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == saved
    runs = [cell for cell in code_cells(notebook) if "sweep.run(" in cell.source]
    assert not runs or "100%" in text_of(runs[0])


@each_notebook
def test_a_notebook_is_saved_small_with_the_outputs_of_one_clean_run(path):
    """`make notebooks` saves them so."""
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert {output.output_type for cell in cells for output in cell.outputs} <= {
        "stream",
        "display_data",
        "execute_result",
    }
    text = "\n".join(map(text_of, cells))
    assert text.strip()
    assert re.findall(r"(?<![\w/.:])/[A-Za-z][\w.-]*/\S*", text) == [], "paths of a machine"
    assert path.stat().st_size < 400_000
