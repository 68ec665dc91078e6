"""The manual's pages and their code blocks. A block's first line says what the tests do with it:

| After the three backticks | It is |
| --- | --- |
| `LANGUAGE title="NAME"` | Written to a file |
| `python` | Run |
| `bash` | Its `tankctl` lines are run |
| `sh background` | Each line is started, and ended by Ctrl-C |
| `sh foreground` | Run by bash, while the last background line before it on the page runs |
| `sh` | It needs a device, other PCs, an install or a long time, so only its `tankctl` flags and names are checked |
"""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^ *```(\w+(?: \w+)?)(?: title="(.+?)")?\n(.*?)^ *```$', re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """Each block's kind, title and text."""
    return BLOCK.findall(page.read_text("utf-8"))


def write_files(page, folder):
    """Write the page's blocks that have a title."""
    for _, title, text in blocks(page):
        if title:
            (folder / title).write_text(text, "utf-8")


def commands(text):
    """The words after `tankctl` on each of its lines."""
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and Path(words[0]).name == "tankctl":
            yield words[1 : min((at for at, word in enumerate(words) if word in ("&", "|", ">")), default=None)]
