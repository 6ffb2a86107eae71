"""What the docs point to exists: pages, headings, figures and source files."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert not broken


@each_page
def test_source_files_exist(page):
    names = re.findall(r"`([\w/]+\.py)`", prose(page))
    assert not [
        x for x in names if not (ROOT / x).exists() and not (ROOT / "src/dsync" / x).exists()
    ]


def test_pages_that_the_code_names_exist():
    code = [path for top in ("src", "tests", "benchmarks") for path in ROOT.glob(f"{top}/**/*.py")]
    names = {name for path in code for name in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert names and not [name for name in names if not (ROOT / name).exists()]
