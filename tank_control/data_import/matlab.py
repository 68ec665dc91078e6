"""MATLAB files of versions 4 to 7.3: vectors, matrices, structures and Simulink's "structure with time"."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.grid import MAX_CELLS, MAX_COLUMNS
from tank_control.data_import.table import Column, Table
from tank_control.errors import InputError

_DEEPEST = 8
_FEWEST_ROWS = 10
_MEND = "Save plain vectors, or use writetable: objects such as table, timeseries and iddata cannot be read."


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
            _check_size(count := count + node.size)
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
        raise InputError(f"is not a MATLAB file that can be read ({error}). {_MEND}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Array]]:
    """Every real array inside `value`, with its dotted name."""
    if depth > _DEEPEST:
        return
    if isinstance(value, Mapping):
        if "values" in value and "label" in value:
            label = value["label"] if isinstance(value["label"], str) else ""
            yield from _arrays(label or name.replace(".signals", ""), value["values"], depth + 1)
            return
        for key, item in value.items():
            yield from _arrays(f"{name}.{key}" if name else key, item, depth + 1)
    elif isinstance(value, list):
        for number, item in enumerate(value, start=1):
            yield from _arrays(f"{name}{number}", item, depth + 1)
    elif (array := np.squeeze(value)).dtype.kind in "fiub" and array.ndim <= 2 and array.size:
        yield name, array.astype(float)


def _end(name: str) -> str:
    return name.rpartition(".")[2]


def read_matlab(data: bytes, source: str) -> Table:
    """The longest variables that belong together, as columns. Column 2 of the matrix `h` is `h2`."""
    arrays = dict(_arrays("", _load(data)))
    lengths = Counter[int]()
    for array in arrays.values():
        if array.size > 1:
            lengths[max(array.shape)] += array.size // max(array.shape)
    if not lengths:
        raise InputError(f"holds no vector of numbers. {_MEND}")
    # A saved workspace may hold a longer vector that is no part of the log.
    rows = max(lengths, key=lambda rows: (rows >= _FEWEST_ROWS and lengths[rows] + lengths[rows - 1] > 1, rows))
    vectors, others, short = dict[str, Array](), [], []
    for name, array in arrays.items():
        length = max(array.shape, default=1)
        matrix = array.reshape(length, -1) if array.ndim < 2 or len(array) == length else array.T
        if length == rows - 1 >= _FEWEST_ROWS:  # a loop of N inputs leaves N + 1 levels
            matrix = np.vstack([matrix, np.full(matrix.shape[1], np.nan)])
            short.append(name)
        if len(matrix) != rows:
            others.append(f"{name} = {array:g}" if array.ndim == 0 else name)
        elif array.ndim == 1:
            # Each of Simulink's structures has its own copy of the time.
            times = [vectors[other] for other in vectors if _end(other) == "time"] if _end(name) == "time" else []
            if not any(np.array_equal(time, array) for time in times):
                vectors[name] = matrix[:, 0]
        elif matrix.shape[1] <= MAX_COLUMNS:
            vectors.update({f"{name}{number}": vector for number, vector in enumerate(matrix.T, start=1)})
    # The name of the structure that holds them says nothing, unless two would be the same without it.
    ends = Counter(map(_end, vectors))
    columns = [Column.headed(_end(name) if ends[_end(name)] == 1 else name, vector) for name, vector in vectors.items()]
    notes = [f"MATLAB file; {rows} rows"]
    if short:
        notes.append(f"one row short, so empty in the last: {', '.join(short[:20])}")
    if others:
        notes.append(f"left out for their other length: {', '.join(others[:20])}")
    return Table(source, columns, np.arange(1, rows + 1), notes)
