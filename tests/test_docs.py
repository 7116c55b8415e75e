"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from docs.generate import filled

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = [
    pytest.param(page, marks=pytest.mark.slow)  # most of them run a study
    for page in (
        *(f"docs/own-{kind}.md" for kind in ("policy", "process", "channel", "metric")),
        *("docs/contests.md", "docs/studies.md", "docs/watching.md", "README.md"),
    )
]


@pytest.mark.parametrize("page", ["docs/learning.md", *GUIDES])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert examples
    cells = {"__name__": "__main__"}
    for example in examples:
        exec(example, cells)


def test_the_page_on_classes_shows_its_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, cells = (ROOT / "docs/classes.md").read_text("utf-8"), {}
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    assert blocks[-1][0] == "text"
    for language, block in blocks:
        if language == "toml":
            with Path("apps.toml").open("a", encoding="utf-8") as scenario:
                scenario.write(block)
        elif language == "python":
            exec(block, cells)
        else:
            assert capsys.readouterr().out.split() == block.split()


@pytest.mark.parametrize("page", ["scenario", "results", "command-line", "policy-interface", "api"])
def test_the_generated_tables_are_up_to_date(page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    assert "<!-- table:" in text
    assert filled(text) == text, "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
