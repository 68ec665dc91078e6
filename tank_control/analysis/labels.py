"""Names that tell runs apart."""

from collections.abc import Iterable, Sequence
from pathlib import Path


def distinct_names(runs: Sequence[tuple[str, str]]) -> list[str]:
    """Each run's name, with as much of its file's path as tells it from other files of that name.

    Each run is a name and a path, which may be empty. "a/pi.yaml" and "b/pi.yaml" give "a/pi" and "b/pi".
    """
    names = []
    for name, source in runs:
        namesakes = {_folders(path) for other, path in runs if other == name and path} - {_folders(source)}
        folders = _folders(source) if source else ()
        depth = 0
        while depth < len(folders) and any(_last(other, depth) == _last(folders, depth) for other in namesakes):
            depth += 1
        names.append("/".join([*_last(folders, depth), name]))
    return names


def _folders(source: str) -> tuple[str, ...]:
    return Path(source).resolve().parent.parts[1:]


def _last(folders: tuple[str, ...], depth: int) -> tuple[str, ...]:
    return folders[max(len(folders) - depth, 0) :]


def numbered(labels: Sequence[str]) -> list[str]:
    """The labels, with " (2)" and so on after one that is taken."""
    taken: dict[str, None] = {}
    for label in labels:
        unique = label
        count = 1
        while unique in taken:
            count += 1
            unique = f"{label} ({count})"
        taken[unique] = None
    return list(taken)


def short_key(key: str, keys: Iterable[str]) -> str:
    """The last part of a dotted key, where that tells it from the other `keys`."""
    last = key.rpartition(".")[2]
    is_unique = sum(other.rpartition(".")[2] == last for other in keys) == 1
    return last if last.isidentifier() and is_unique and key != "estimator.type" else key
