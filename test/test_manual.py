"""The manual is true: its files load, its commands and Python run, its links lead somewhere.

Each page runs top to bottom in an empty folder. support/manual.py explains the kinds of code block.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from support.manual import BLOCK, PAGES, ROOT, blocks, commands, name_of
from tank_control.cli.main import main, parser_of
from tank_control.files.locations import shipped

NEEDS_A_PROCESS = ("up", "status", "set", "stop", "resume")  # these start ROS, which a test process does only once


def run(words):
    if words[0] in NEEDS_A_PROCESS:
        return subprocess.run([sys.executable, "-m", "tank_control", *words], check=False).returncode
    try:
        return main(words)
    except SystemExit as ending:
        return ending.code


@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names = {"__name__": "__main__"}
    for language, title, text in blocks(page):
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, name_of(page), "exec"), names)
        elif language == "bash":
            for words in commands(text):
                assert run(words) == 0, shlex.join(words)
        elif language == "sh":
            for words in commands(text):
                arguments = parser_of(words[0]).parse_args(words[1:])
                if re.fullmatch(r"[a-z]\w+", name := str(vars(arguments).get("experiment") or "")):
                    assert any(name in shipped(kind) for kind in ("experiments", "rigs", "labs")), name
        else:
            assert " " not in language or language in ("sh background", "sh foreground")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    broken, linked = [], {ROOT / "README.md"}
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = (page.parent / path).resolve() if path else page
            linked.add(target)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{name_of(page)}: {path}#{anchor}")
    assert broken == []
    assert [name_of(page) for page in PAGES if page not in linked] == []


def test_the_reference_pages_are_those_of_the_code():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["pages"]()
    kept = {page.name: page.read_text("utf-8") for page in (ROOT / "docs" / "reference").iterdir()}
    assert kept == made, "Run: python docs/make_reference.py"
