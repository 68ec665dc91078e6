"""Matrices and polynomials as a user writes them in settings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.files.units import quantity

Matrix = float | list[float] | list[list[float]]
"""A list of rows. A single row or column may be a plain list, and a single entry a number."""


def read_numbers(value: Any, read: Callable[[Any], float] = lambda entry: quantity(entry, "")) -> Any:
    """Nested lists, with each entry read as a finite number."""
    if isinstance(value, list):
        return [read_numbers(item, read) for item in value]
    return read(value)


def shaped(value: Matrix, rows: int, columns: int, key: str, meaning: str) -> Array:
    """`value` as a `rows` by `columns` array, or an error that gives the `meaning` of that shape."""
    needed = f"must be {rows} by {columns}: {meaning}."
    try:
        matrix = np.array(value, dtype=float)
    except ValueError:
        raise InputError(f"has rows of different lengths, but {needed}", key=key) from None
    is_unambiguous = matrix.size == 0 or (matrix.ndim < 2 and 1 in (rows, columns))
    if is_unambiguous and matrix.size == rows * columns:
        return matrix.reshape(rows, columns)
    if matrix.shape != (rows, columns):
        found = {0: "one number", 1: f"a list of {matrix.size}"}.get(matrix.ndim, " by ".join(map(str, matrix.shape)))
        hint = " Transpose it." if matrix.shape == (columns, rows) else ""
        raise InputError(f"is {found}, but {needed}{hint}", key=key)
    return matrix
