"""MATLAB files of versions 4 to 7.3: vectors, matrices, structures and Simulink's "structure with time"."""

import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.table import MAX_CELLS, MAX_COLUMNS, Column, Table
from tank_control.errors import InputError

_MAX_NESTING = 8
_FEWEST_ROWS = 10
_ADVICE = "Save plain vectors, or use writetable: objects such as table, timeseries and iddata cannot be read."


def _check_size(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"holds more than the limit of {MAX_CELLS:,} numbers. Save only the log's variables.")


def _load_hdf5(data: bytes) -> dict[str, Any]:
    import h5py

    variables: dict[str, Any] = {}
    count = 0

    def visit(path: str, node: Any) -> None:
        nonlocal count
        if not isinstance(node, h5py.Dataset) or path.startswith("#") or node.external or node.is_virtual:
            return
        if node.dtype.kind in "fiu" and node.attrs.get("MATLAB_class") != b"char":
            count += node.size
            _check_size(count)
            variables[path.replace("/", ".")] = np.asarray(node).T

    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(visit)
    return variables


def _load(data: bytes) -> Mapping[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        if b"\x89HDF" in (data[:4], data[512:516]):
            return _load_hdf5(data)
        _check_size(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
        variables: dict[str, Any] = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises nearly every kind on a damaged file
        raise InputError(f"is not a MATLAB file that can be read ({error}). {_ADVICE}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Array]]:
    """Every real array inside `value`, with its dotted name."""
    if depth > _MAX_NESTING:
        return
    if isinstance(value, Mapping):
        if "values" in value and "label" in value:  # a signal of Simulink's
            label = value["label"] if isinstance(value["label"], str) else ""
            yield from _arrays(label or name.replace(".signals", ""), value["values"], depth + 1)
            return
        for key, item in value.items():
            yield from _arrays(f"{name}.{key}" if name else key, item, depth + 1)
    elif isinstance(value, list):
        for number, item in enumerate(value, start=1):
            yield from _arrays(f"{name}{number}", item, depth + 1)
    else:
        array = np.squeeze(value)
        if array.dtype.kind in "fiub" and array.ndim <= 2 and array.size:
            yield name, array.astype(float)


def _last_part(name: str) -> str:
    return name.rpartition(".")[2]


def _row_count(arrays: Iterable[Array]) -> int:
    """The log's length: the greatest that several vectors share. A workspace may hold a longer one on its own."""
    vectors_of_length = Counter[int]()
    for array in arrays:
        if array.size > 1:
            length = max(array.shape)
            vectors_of_length[length] += array.size // length
    if not vectors_of_length:
        raise InputError(f"holds no vector of numbers. {_ADVICE}")
    shared = [
        length
        for length, count in vectors_of_length.items()
        if length >= _FEWEST_ROWS and count + vectors_of_length[length - 1] > 1
    ]
    return max(shared or vectors_of_length)


def _upright(array: Array) -> Array:
    """`array` as a matrix whose longer side runs down."""
    if array.ndim < 2:
        return array.reshape(-1, 1)
    return array if array.shape[0] >= array.shape[1] else array.T


def _repeats_the_time(name: str, array: Array, vectors: Mapping[str, Array]) -> bool:
    """Each of Simulink's structures has its own copy of the time."""
    times = (vector for other, vector in vectors.items() if _last_part(other) == "time")
    return _last_part(name) == "time" and any(np.array_equal(time, array) for time in times)


def _columns(vectors: Mapping[str, Array]) -> list[Column]:
    """Headed without the name of their structure, unless two would then be the same."""
    uses = Counter(map(_last_part, vectors))
    return [
        Column.headed(_last_part(name) if uses[_last_part(name)] == 1 else name, vector)
        for name, vector in vectors.items()
    ]


def read_variables(data: bytes) -> dict[str, Array]:
    """Every real array by its dotted name, without the axes that have one entry."""
    return dict(_arrays("", _load(data)))


def read_matlab(data: bytes, source: str) -> Table:
    """The longest variables that belong together, as columns. Column 2 of the matrix `h` is `h2`."""
    arrays = read_variables(data)
    rows = _row_count(arrays.values())
    vectors: dict[str, Array] = {}
    one_short = []
    left_out = []
    for name, array in arrays.items():
        matrix = _upright(array)
        if len(matrix) == rows - 1 >= _FEWEST_ROWS:  # a loop of N inputs leaves N + 1 levels
            matrix = np.vstack([matrix, np.full(matrix.shape[1], np.nan)])
            one_short.append(name)
        if len(matrix) != rows:
            left_out.append(f"{name} = {array:g}" if array.ndim == 0 else name)
        elif array.ndim == 1:
            if not _repeats_the_time(name, array, vectors):
                vectors[name] = matrix[:, 0]
        elif matrix.shape[1] <= MAX_COLUMNS:
            vectors.update({f"{name}{number}": vector for number, vector in enumerate(matrix.T, start=1)})

    notes = [f"MATLAB file; {rows} rows"]
    if one_short:
        notes.append(f"one row short, so empty in the last: {', '.join(one_short[:20])}")
    if left_out:
        notes.append(f"left out for their other length: {', '.join(left_out[:20])}")
    return Table(source, _columns(vectors), np.arange(1, rows + 1), notes)
