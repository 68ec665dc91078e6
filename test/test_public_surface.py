import re

from support.surface import PINNED, ROOT, surface


def test_the_public_names_are_those_that_were_pinned():
    pinned = set(PINNED.read_text().splitlines())
    present = surface()
    assert pinned - present == set(), "Users' programs and files depend on these. Keep them working."
    assert present - pinned == set(), "These will be kept for ever. If that is meant: python test/support/surface.py"


def test_the_examples_use_only_pinned_members():
    pinned = set(re.findall(r"^python (\w+\.\w+)", PINNED.read_text(), re.MULTILINE))
    code = "\n".join(path.read_text() for path in (ROOT / "examples").rglob("*.py"))
    uses = re.findall(r"(?<![\"'])\b(rig|estimate|reference|result|experiment)\.(?!yaml|png|csv)([a-z_]+)", code)
    used = {f"{variable.capitalize()}.{member}" for variable, member in uses}
    assert "Rig.output_index" in used
    assert used - pinned == set()
