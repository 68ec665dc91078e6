"""The examples in docstrings run. They may use `np`, the public names, and the names of their own module."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import tank_control

PACKAGE = Path(tank_control.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_module_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(f"tank_control.{name}")
    public = {each: getattr(tank_control, each) for each in tank_control.__all__}
    names = {"np": np, "tank_control": tank_control, **public, **vars(module)}
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(module, globs=names, optionflags=flags)
    assert attempted > 0
    assert failed == 0, "See the captured output."
