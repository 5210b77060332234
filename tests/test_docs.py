import re
import runpy
from pathlib import Path

import pytest
from gnuradio.wlidoa.estimation.methods import METHODS
from gnuradio.wlidoa.messages import STATUS_MEANINGS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_generated_files_are_current():
    for path, text in runpy.run_path(ROOT / "tools" / "generate.py")["generated"]().items():
        assert path.read_text() == text, "run tools/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    assert page == PAGES[0] or str(page.relative_to(ROOT)) in PAGES[0].read_text()


def test_api_page_names_every_method_and_status_and_its_example_runs(capsys):
    text = (ROOT / "docs" / "reference" / "api.md").read_text()
    assert [name for name in (*METHODS, *STATUS_MEANINGS) if f"`{name}`" not in text] == []
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("ok")


def test_the_readmes_example_prints_what_its_comment_says(capsys):
    program = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    exec(program, {})
    assert capsys.readouterr().out == program.rpartition("# ")[2]


@pytest.mark.parametrize("name", ["listening", "research"])
def test_a_guides_examples_print_what_their_comments_say(name, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    programs = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "guides" / f"{name}.md").read_text(), re.DOTALL)
    exec("\n".join(program for program in programs if "distributed" not in program), {})
    assert capsys.readouterr().out.startswith(programs[0].rpartition("# ")[2])
