import csv
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command

import uc_torch as uc
from uc_torch.study import statistics

NAMES = ["<script>", "=1+1", r"$\bad{$", "_50%&"]


def table(**costs):
    """Rows from {method: [scenario][run] costs}; a negative cost stands for an infeasible run."""
    rows = [
        {
            "problem": "p",
            "method": m,
            "scenario": s,
            "run": r,
            "cost": abs(c),
            "feasible": c > 0,
            "violation": float(c < 0),
        }
        for m, scenarios in costs.items()
        for (s, r), c in np.ndenumerate(np.array(scenarios, float))
    ]
    return pd.DataFrame(rows).assign(gap=np.nan, seconds=1.0, status="finished")


def test_figures_on_paper_leave_out_infeasible_runs():
    row = statistics.summary(table(a=[[10, 12, 17, -1]])).iloc[0]
    assert (row.feasible, row.best, row["mean"], row["median"], row.worst) == (0.75, 10, 13, 12, 17)
    assert row.ci_high == pytest.approx(13 + 4.3027 * (13 / 3) ** 0.5, rel=1e-4)


def test_failing_on_the_dear_scenario_does_not_look_cheap():
    figures = statistics.summary(table(good=[[10], [100], [-5]], bad=[[11], [-90], [-5]])).set_index("method")
    assert figures["mean"]["good"] == 55
    assert np.isnan(figures["mean"]["bad"])


def test_rank_tests_put_infeasible_runs_last_and_are_corrected():
    tests = statistics.comparisons(
        table(a=[[1, 2, 3, 4, 5]], b=[[6, 7, 8, 9, 10]], c=[[-0.1, -0.2, -0.3, -0.4, -0.5]])
    )
    assert tests.p.tolist() == pytest.approx([2 / 252] * 3)  # 2 of the C(10,5) orders are this one-sided
    assert tests.p_holm.tolist() == pytest.approx([6 / 252] * 3)
    assert tests.better.tolist() == ["a", "a", "b"]
    assert statistics.holm(np.array([0.04, 0.01, 0.03])).tolist() == pytest.approx([0.06, 0.03, 0.06])


def test_scenarios_are_compared_in_pairs_and_ties_are_no_difference():
    costs = np.arange(1, 9)[:, None] * 100.0
    tests = statistics.comparisons(table(a=costs, b=costs + 1, same=costs * (1 + 1e-14)))
    assert tests.test.tolist() == ["Wilcoxon"] * 3
    assert tests.better.tolist() == ["a", "neither", "same"]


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
    assert images == ["data:image/png;base64,"] * 5 and len(list(tmp_path.glob("report/*.pdf"))) == 5
    units = next(tmp_path.glob("report/*-units.csv"))
    assert [row[0] for row in csv.reader(units.read_text().splitlines())][1:] == [
        "<script>",
        "'=1+1",
        *NAMES[2:],
    ]
    latex = units.with_suffix(".tex").read_text()
    for escaped in (r"\textless{}script\textgreater{}", r"\$\textbackslash{}bad\{\$", r"\_50\%\&"):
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


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_figures(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    stored = len(re.findall("image/png", str(notebook)))
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert len(re.findall("image/png", str(notebook))) == stored > 0
