"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from fe_thermo.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_of_a_page_runs_in_a_folder_made_by_init(page, tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        file = (page.parent / target).resolve() if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[file], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_gallery_shows_every_demo_and_the_pictures_are_small():
    gallery = PAGES[ROOT / "docs" / "gallery.md"]
    for name in {path.stem for path in ROOT.glob("demos/*.py")} - {"running", "tutorial"}:
        assert f"python demos/{name}.py" in gallery and f"(pictures/{name}.png)" in gallery
    assert [path.name for path in ROOT.glob("docs/**/*.png") if path.stat().st_size > 70_000] == []


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES if page.parent != ROOT and f"docs/{page.name}" not in PAGES[ROOT / "README.md"]
    ] == []
