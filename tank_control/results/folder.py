"""The files of a run's folder, and which of them a later run may replace."""

import json
from contextlib import AbstractContextManager
from pathlib import Path

from tank_control.files.kinds import Kind, json_kind, marked_kind, text_kind
from tank_control.files.writing import in_folder, reserve

RUN_PLOT = "run plot"
WHAT_IF_PLANT = "recording"  # the `plant` in the summary of `tankctl replay --set`
_SIMULATED_TABLE = text_kind("a simulated run", "time,true.")


def _can_be_made_again(table: Path) -> bool:
    """A simulation and a what-if replay can. Any other table may be the only record of an hour at the bench."""
    if _SIMULATED_TABLE.recognises(table):
        return True
    summary = json.loads(table.with_name("summary.json").read_bytes())
    is_what_if = isinstance(summary, dict) and summary.get("plant") == WHAT_IF_PLANT
    return is_what_if and text_kind("a run", "time,measured.").recognises(table)


RUN_FILES = {
    "run.csv": Kind("a simulated run and may be a recording", _can_be_made_again),
    "summary.json": json_kind("a run's summary", "experiment", "plant", "steps"),
    "run.png": marked_kind(RUN_PLOT),
}


def reserve_run(folder: Path | None) -> AbstractContextManager[None]:
    """Hold an `--out` folder for one run; with no folder, do nothing."""
    return reserve(in_folder(folder, RUN_FILES))
