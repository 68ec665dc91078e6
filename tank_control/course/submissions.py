"""What is taken from a student's file: its controller and its estimator, and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from tank_control.analysis.labels import distinct_names, numbered
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.files.documents import read_document
from tank_control.files.own_code import OwnCode
from tank_control.terminal import printable

_DESIGN = ("controller", "estimator")
_HARMLESS = ("format", "description")


@dataclass(frozen=True)
class Submission:
    """One file to mark.

    Attributes:
        name: What tells it from the others.
        group: The name from which its own plant is drawn: that of its file or, if it was given as one, of its folder.
        sections: Its `controller` and `estimator`.
        ignored: Its other keys.
        problem: Why it cannot be run, or else empty.
    """

    name: str
    group: str
    path: Path
    sections: dict[str, Any] = field(default_factory=dict)
    ignored: Sequence[str] = ()
    problem: str = ""

    @property
    def own_code(self) -> list[str]:
        """The classes of its own that it names."""
        types = (each.get("type") if isinstance(each, dict) else each for each in self.sections.values())
        return [name for name in types if isinstance(name, str) and ":" in name]

    def design(self, assignment: Experiment) -> Experiment:
        """The assignment with this controller and estimator. It has a model of its own, apart from the plant's."""
        folder = self.path.parent
        own = replace(assignment, source="", folder=folder, trusted=frozenset(), code=OwnCode(folder))
        return change(own, self.sections, own=True)


def read_submissions(paths: Sequence[Path], assignment: Experiment, run_code: bool) -> list[Submission]:
    """Each file, or the experiment file in each folder. One that cannot be read comes back with its `problem`."""
    groups = [path.resolve().name if path.is_dir() else path.stem for path in paths]
    names = numbered([printable(name) for name in distinct_names(list(zip(groups, map(str, paths), strict=True)))])
    submissions = []
    for name, group, path in zip(names, groups, paths, strict=True):
        submission = Submission(name, group, path.absolute())
        try:
            submission = _read(submission, assignment)
        except InputError as error:
            problem = f"{error.key}: {error.cause}" if error.key else f"The submission {error.cause}"
            submission = replace(submission, problem=problem)
        if submission.own_code and not run_code:
            problem = f"It names its own code, {submission.own_code[0]}, which runs only with --run-code."
            submission = replace(submission, problem=problem)
        submissions.append(submission)
    return submissions


def _read(submission: Submission, assignment: Experiment) -> Submission:
    path = _file_in(submission.path, assignment) if submission.path.is_dir() else submission.path
    document = read_document(path)
    for key in document.keys() - set(_DESIGN):
        if meant := get_close_matches(str(key)[:50].lower(), _DESIGN, n=1, cutoff=0.8):
            raise InputError(f'is not a known key. Did you mean "{meant[0]}"?', key=str(key))
    if not any(document.get(section) for section in _DESIGN):
        raise InputError("has neither a controller nor an estimator.")
    # A whole experiment ran at home with the default for a section that it lacks. A part of one is laid over the task.
    absent = {} if "rig" in document else assignment.document
    sections = {section: _laid_over(document.get(section), absent.get(section)) for section in _DESIGN}
    ignored = [str(key) for key in document if key not in (*_DESIGN, *_HARMLESS)]
    return replace(submission, path=path, sections=sections, ignored=ignored)


def _laid_over(own: Any, given: Any) -> Any:
    """A section that names a type stands alone. One that names none tunes the assignment's."""
    given = {"type": given} if isinstance(given, str) else given or {}
    if isinstance(own, dict) and "type" not in own:
        return given | own
    return own or given


def _file_in(folder: Path, assignment: Experiment) -> Path:
    """The only YAML file, or else the one that is named as the assignment."""
    files = sorted(file for file in folder.glob("*.y*ml") if not file.name.startswith("."))
    named = [file for file in files if file.stem == assignment.name]
    if len(files) != 1 and not named:
        raise InputError(f"has {len(files)} YAML files, and none is called {assignment.name}.yaml.")
    return (named or files)[0]
