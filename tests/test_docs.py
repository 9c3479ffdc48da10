"""Every request and piece of code in the manual runs, and every link in it leads somewhere."""

import re
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.documents import assert_shows, run_page, runnable_blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * page.stem.endswith("tutorial"))
        for page in PAGES
        if runnable_blocks(page)
    ],
)
def test_a_pages_examples_work(page, service_url, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_page(page, service_url, tmp_path)


def test_an_answer_that_differs_in_its_last_digit_is_caught():
    assert_shows({"rows": [1.2341, 7, 9]}, {"rows": [Decimal("1.234"), "…", 9]}, "page")
    with pytest.raises(AssertionError, match="page/rows/0"):
        assert_shows({"rows": [1.2346, 7, 9]}, {"rows": [Decimal("1.234"), "…"]}, "page")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
