"""MATLAB files of versions 4 to 7.3: vectors, matrices, structures and Simulink's "structure with time"."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.logs.grid import MAX_CELLS, MAX_COLUMNS
from tank_control.logs.table import Column, Table

_DEEPEST = 8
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
        if "values" in value and isinstance(label := value.get("label"), str) and label:
            yield from _arrays(label, value["values"], depth + 1)
            return
        for key, item in value.items():
            yield from _arrays(f"{name}.{key}" if name else key, item, depth + 1)
    elif isinstance(value, list):
        for number, item in enumerate(value, start=1):
            yield from _arrays(f"{name}{number}", item, depth + 1)
    elif (array := np.squeeze(value)).dtype.kind in "fiub" and array.ndim <= 2 and array.size:
        yield name, array.astype(float)


def read_matlab(data: bytes, source: str) -> Table:
    """The longest variables as columns. Column 2 of the matrix `h` is `h2`."""
    arrays = dict(_arrays("", _load(data)))
    lengths = Counter(max(array.shape) for array in arrays.values() if array.size > 1)
    if not lengths:
        raise InputError(f"holds no vector of numbers. {_MEND}")
    rows = max(lengths)
    vectors, others = {}, []
    for name, array in arrays.items():
        if max(array.shape, default=1) != rows:
            others.append(f"{name} = {array:g}" if array.ndim == 0 else name)
        elif array.ndim == 1:
            vectors[name] = array
        elif min(array.shape) <= MAX_COLUMNS:
            matrix = array if len(array) == rows else array.T
            vectors.update({f"{name}{number}": vector for number, vector in enumerate(matrix.T, start=1)})
    # The name of the structure that holds them says nothing, unless two would be the same without it.
    ends = Counter(name.rpartition(".")[2] for name in vectors)
    columns = [
        Column.headed(end if ends[end := name.rpartition(".")[2]] == 1 else name, vector)
        for name, vector in vectors.items()
    ]
    notes = [f"MATLAB file; {rows} rows"]
    if others:
        notes.append(f"left out for their other length: {', '.join(others[:20])}")
    return Table(source, columns, np.arange(1, rows + 1), notes)
