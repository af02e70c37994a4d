"""A notebook in a real kernel, with no `%matplotlib inline`."""

import base64
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

CELLS = {
    "run": "import kbias\nfrom tests.support import pair\n"
    "result = kbias.run(*pair(bias=2), treatment='t', outcome='y', covariates='*', "
    "test='scan', learner='linear')",
    "report": "result",
    "plot": "result.plot('forest')",
    "figures": "result.figures()['statistic']",
    "state": "import sys\n'matplotlib.pyplot' in sys.modules",
}


def test_a_notebook_shows_the_report_and_its_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    place = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, kernel_name="python3", timeout=300, resources=place).execute()

    shown = {
        name: [output["data"] for output in cell.outputs if "data" in output]
        for name, cell in zip(CELLS, notebook.cells, strict=True)
    }
    [report] = shown["report"]
    assert report["text/html"].startswith("<iframe")
    assert "Corrected" in report["text/html"]
    assert report["text/plain"].startswith("The finding is ")
    for name in ("plot", "figures"):
        [figure] = shown[name]
        assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert shown["state"] == [{"text/plain": "False"}]
