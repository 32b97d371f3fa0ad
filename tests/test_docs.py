"""The manual's examples run, and its links lead somewhere."""

import re

import pytest
from helpers import ROOT

import uc_torch as uc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_python_example_ends_with_a_feasible_schedule(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[1], names := {})
    assert uc.load_schedule(names["problem"], "schedule.json").feasible


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (target := page.parent / (file or page.name)).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-").rstrip("?") for heading in headings]


def test_every_public_name_resolves_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in uc.__all__ if f"uc.{getattr(uc, name).__name__}" not in manual] == []
