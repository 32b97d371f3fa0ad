"""Tables and figures go into a paper as they are."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import triangle, unit
from matplotlib.image import imread

import uc_torch as uc
from uc_torch.report import latex
from uc_torch.report.figures import line_style
from uc_torch.report.latex_text import escaped
from uc_torch.report.study_plots import convergence_band
from uc_torch.report.tables import ReportTable

LABELS = [
    "PSO-α",
    "Müller & Łoś 50% [x]_1 ≤ Ω",
    "粒子群 😀",
    "ga(particles=100, crossover=0.95, swap_window=0.25)",
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    names = ["guided", "priority-list", "lagrangian", "hpso"]
    methods = [{"name": name, "label": label} for name, label in zip(names, LABELS, strict=True)]
    problems = [
        uc.load("kazarlis100", periods=6),
        uc.sample_scenarios(uc.generate(5, 6), 12, demand_error=0.01),
    ]
    spec = {"problems": problems, "methods": methods, "runs": 3, "budget": {"evaluations": 600}}
    return uc.write_report(uc.run_study(spec, tmp_path_factory.mktemp("study"))).parent


def compiled(folder, packages, body):
    """pdflatex's log, for a plain article with 345 pt lines."""
    if shutil.which("pdflatex") is None:
        pytest.skip("needs pdflatex, with booktabs")
    (folder / "paper.ltx").write_text(
        f"\\documentclass{{article}}\\usepackage{{{packages}}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.ltx"],
        cwd=folder,
        capture_output=True,
    )
    log = (folder / "paper.log").read_text(errors="replace")
    assert done.returncode == 0 and "Missing character" not in log, log[-3000:]
    return log


@pytest.mark.slow
def test_every_table_and_figure_compiles_and_fits_its_page(report):
    tables = sorted(path.name for path in report.glob("*.tex"))
    assert {"summary.tex", "ranks.tex", "comparisons.tex", "0-kazarlis100-units-3.tex"} <= set(tables)
    floats = [rf"\begin{{table}}[p]\caption{{A}}\input{{{name}}}\end{{table}}\clearpage" for name in tables]
    floats += [rf"\includegraphics{{{path.name}}}\clearpage" for path in report.glob("[0-9r]*.pdf")]
    assert (
        re.findall("Overfull.*|Float too large.*", compiled(report, "booktabs,graphicx", "\n".join(floats)))
        == []
    )


@pytest.mark.slow
def test_booktabs_alone_is_enough_for_the_tables_to_fit(report):
    inputs = "\n\n".join(rf"\input{{{path.name}}}" for path in report.glob("*.tex"))
    assert re.findall(r"Overfull \\hbox.*", compiled(report, "booktabs", inputs)) == []


def test_any_character_compiles(tmp_path):
    characters = "".join(map(chr, [*range(0x530), *range(0x1E00, 0x2300), *range(0xFB00, 0xFB07), 0x1D400]))
    compiled(
        tmp_path,
        "booktabs",
        "\n\n".join(escaped(characters[at : at + 8]) for at in range(0, len(characters), 8)),
    )
    assert escaped("PSO-α é Σ") == r"PSO-$\alpha$ \'{e} $\Sigma$"


def test_headings_are_plain_and_the_best_is_bold_unless_it_fails_more_often():
    frame = pd.DataFrame(
        {
            "problem": list("pppq"),
            "method": list("abcd"),
            "feasible": [1, 1, 0.5, 1],
            "best": [5.0, 5.001, 1, 2],
        }
    )
    (page,) = latex.pages(ReportTable("t", "", frame, ("method", "feasible", "best"), "problem"))
    assert r"Method & Feasible & Best \\" in page and r"\toprule" in page and r"\hline" not in page
    assert re.findall(r"^(.) .*textbf", page, re.M) == ["a", "b"]


@pytest.mark.slow
def test_figures_are_a_column_wide_and_lines_differ_without_colour(report):
    assert {imread(path).shape[1] for path in report.glob("*.png")} == {3.5 * 300}
    styles = [line_style(index) for index in range(20)]
    assert len({(style["marker"], style["linestyle"]) for style in styles}) == 20


def test_a_schedule_has_no_title_but_says_what_is_wrong_with_it():
    def texts(schedule):
        figure = uc.plot_schedule(schedule)
        assert not figure.get_suptitle() and not any(axes.get_title() for axes in figure.axes)
        return [text.get_text() for text in figure.axes[0].texts]

    problem = uc.Problem([unit()], [50])
    assert texts(uc.solve(problem).best()) == []
    assert texts(uc.Schedule(problem, [[1]], [[40]])) == ["INFEASIBLE: 1 violation(s)"]
    grid = triangle(overflow_cost=5)
    with pytest.warns(uc.UCWarning, match="over the lines' limits"):
        overloaded = uc.solve(replace(grid, units=grid.units[:1])).best()
    assert texts(overloaded) == ["20.0 MWh over the lines' limits"]


def test_a_curve_shows_only_what_had_been_found_by_then():
    spent = [np.array(points, np.float32) for points in ([10, 100], [10, 1000], [100, 1000])]
    rows = pd.DataFrame(
        {"scenario": 0, "evaluations": spent, "objective": [[np.inf, 110], [150, 101], [120, 100]]}
    )
    steps, (low, middle, high) = convergence_band(rows, pd.Series([100.0]), "evaluations")
    assert (steps[0], steps[-1]) == (10, 1000)
    assert set(middle[steps < 99]) == {np.inf} and set(middle[(steps > 101) & (steps < 999)]) == {20}
    assert (low[-1], middle[-1], high[-1]) == (0, 1, 10)
