"""The tutorials, followed as written, and the notebook, run from top to bottom."""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

PATIENCE_S = 300
TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # A bare `wait` would hide a command that failed in the background.
    script = re.sub(r"^wait$", "for job in $(jobs -p); do wait $job; done", script, flags=re.M)
    with subprocess.Popen(
        ["bash", "-ec", script.replace(":7400", f":{free_port()}")],
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "100"},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            printed, _ = process.communicate(timeout=PATIENCE_S)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == 0, script
    return printed


def squeezed(text):
    return {" ".join(line.split()) for line in text.splitlines() if line.strip()}


@pytest.mark.parametrize(
    "name",
    [
        "first-market",
        "market-power",
        "truthful-negotiation",
        "make-whole",
        "zonal-or-nodal",
        "across-machines",
    ],
)
def test_a_tutorial_prints_what_it_shows(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("market.toml").write_text(BLOCK.search((TUTORIALS / "first-market.md").read_text())[3])
    page, printed, shown, names = (TUTORIALS / f"{name}.md").read_text(), "", 0, {}
    for file, language, text in BLOCK.findall(page):
        if language in ("toml", "matlab"):
            Path(file).write_text(text)
        elif language == "sh":
            printed = shell(text, tmp_path)
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        else:
            assert squeezed(text) <= squeezed(printed), printed
            shown += 1
    assert shown
    assert all(Path(report).is_file() for report in re.findall(r"`(\w+/report\.html)`", page))


def test_the_notebook_runs_and_shows_charts(tmp_path):
    notebook = nbformat.read(TUTORIALS / "tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=PATIENCE_S).execute(cwd=str(tmp_path))
    hour, sweep, day, probe = (
        cell.outputs[-1]["data"]["text/html"] for cell in notebook.cells if cell.cell_type == "code"
    )
    assert all("<svg" in html for html in (hour, day, probe))
    assert "total cost" in sweep
    assert "level of" in day
