import csv
import re
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest
from helpers import ROOT, command

import uc_torch as uc

NAMES = ["<script>", "=1+1", r"$\bad{$", "_50%&"]


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    plain = uc.generate(4, periods=6)
    problem = replace(
        plain, name="<b>odd</b>", units=[replace(u, name=n) for u, n in zip(plain.units, NAMES, strict=True)]
    )
    methods = [{"name": "guided", "label": "=cmd()"}, {"name": "hpso", "iterations": 5}]
    uc.run_study(
        {
            "problems": [problem],
            "methods": methods,
            "runs": 3,
            "scenarios": {"count": 3, "demand_error": 0.005},
        },
        tmp_path,
    )
    done = command("report", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "=cmd()" in done.stdout and "Wilcoxon" in done.stdout

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page := (tmp_path / "report/index.html").read_text())
    assert "&lt;script&gt;" in page and not {"script", "link", "b"} & {tag for tag, _ in tags}
    images = [attributes["src"][:22] for tag, attributes in tags if tag == "img"]
    assert images == ["data:image/png;base64,"] * 7 and len(list(tmp_path.glob("report/*.pdf"))) == 7
    units = next(tmp_path.glob("report/*-units.csv"))
    assert [row[0] for row in csv.reader(units.read_text().splitlines())][1:] == [
        "<script>",
        "'=1+1",
        *NAMES[2:],
    ]
    latex = units.with_suffix(".tex").read_text()
    for escaped in ("$<$script$>$", r"\$$\backslash$bad\{\$", r"\_50\%\&"):
        assert escaped in latex
    labels = uc.plot_schedule(uc.Study(tmp_path).best(problem.name, "=cmd()")).axes[1].get_yticklabels()
    assert [label.get_text().strip() for label in labels] == NAMES


def test_a_report_with_no_feasible_run_and_no_history(tmp_path):
    study = uc.run_study({"problems": ["ting2003"], "methods": ["hpso-hourly"], "history": False}, tmp_path)
    assert "Convergence" not in uc.write_report(study).read_text()
    assert pd.read_csv(tmp_path / "report/summary.csv").best.isna().all()


def test_solve_draws_a_schedule(tmp_path):
    assert command("solve", "kazarlis10", "--plot", tmp_path / "s.png").returncode == 0
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert "end its name in .png" in command("solve", "kazarlis10", "--plot", tmp_path / "s.doc").stderr


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_figures(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    stored = len(re.findall("image/png", str(notebook)))
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert len(re.findall("image/png", str(notebook))) == stored > 0
