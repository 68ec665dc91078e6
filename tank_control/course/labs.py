"""The guided labs that come with the package, and their copies for students."""

from pathlib import Path

from tank_control.errors import InputError, suggest
from tank_control.files.documents import dump_yaml, read_document
from tank_control.files.shipped import shipped_folder
from tank_control.files.writing import make_folder, write_text


def lab_titles() -> dict[str, str]:
    """The heading of each lab's text, by the lab's name."""
    texts = sorted(shipped_folder().glob("course/labs/*/README.md"))
    return {text.parent.name: text.read_text("utf-8").partition("\n")[0].removeprefix("# ") for text in texts}


def copy_lab(name: str, folder: Path, *, solutions: bool = False, bench: Path | None = None) -> list[str]:
    """Copy a lab, or else its `solutions`, and return the names of the files that were there already and are kept.

    Each experiment gets the `hardware` section of the file `bench`.
    """
    titles = lab_titles()
    if name not in titles:
        raise InputError(f'"{name}" is not a guided lab. {suggest(name, titles)}')
    hardware = "" if bench is None else _hardware_of(bench)
    course = shipped_folder() / "course"
    sources = [*sorted((course / ("solutions" if solutions else "labs") / name).iterdir()), course / "bench.md"]
    make_folder(folder)
    kept = [source.name for source in sources if (folder / source.name).exists()]
    for source in sources:
        if source.name not in kept:
            write_text(folder / source.name, source.read_text("utf-8") + (hardware if source.suffix == ".yaml" else ""))
    return kept


def _hardware_of(bench: Path) -> str:
    section = read_document(bench).get("hardware")
    if not section:
        raise InputError('is missing. "tankctl calibrate" writes it.', key="hardware", source=str(bench))
    return f"\n# The bench\n{dump_yaml({'hardware': section})}"
