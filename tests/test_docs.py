"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib

import pytest
from helpers import ROOT

import uc_torch as uc
from uc_torch.study.spec import read_spec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASKS = ["usage", "results", "scenarios", "pypsa", "networks"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def run(page):
    exec("\n".join(blocks(page, "python")), names := {})
    return names


def test_the_readmes_example_ends_with_a_feasible_schedule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert uc.load_schedule(run("README.md")["problem"], "schedule.json").feasible


def test_the_tutorial_gives_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run("docs/tutorial.md")
    assert names["result"].feasible.all() and names["study"].runs.feasible.all()
    from uc_torch.report.text import schedule_text

    assert blocks("docs/tutorial.md", "text")[0].strip() in schedule_text(
        uc.solve(uc.load("kazarlis10")).best()
    )


@pytest.mark.parametrize("task", TASKS)
def test_a_tasks_examples_run(task, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(f"docs/{task}.md")
    assert re.search("[0-9]", capsys.readouterr().out)


def test_the_page_on_limits_prints_what_it_says(capsys):
    run("docs/limits.md")
    assert capsys.readouterr().out == "".join(blocks("docs/limits.md", "text"))


def test_the_spec_for_a_fair_comparison_is_valid():
    spec = tomllib.loads(blocks("docs/comparing.md", "toml")[0])
    spec["methods"][0] = run("docs/extending.md")["HillClimber"]()
    assert {variant.max_evaluations for variant in read_spec(spec).variants} == {20_000}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (target := page.parent / (file or page.name)).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-").rstrip("?") for heading in headings]


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in uc.__all__ if f"uc.{getattr(uc, name).__name__}" not in manual] == []
    assert [
        name for name in uc.__all__ if (getattr(uc, name).__doc__ or f"{name}(").startswith(f"{name}(")
    ] == []


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: (\w+)", (ROOT / "docs/api.rst").read_text())
    assert sorted(listed) == sorted(uc.__all__)


def test_the_citation_and_the_hooks_have_the_projects_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text()
    hooks = (ROOT / ".pre-commit-config.yaml").read_text()
    assert set(re.findall("ruff==[0-9.]+", hooks)) == {project["optional-dependencies"]["lint"][0]}
