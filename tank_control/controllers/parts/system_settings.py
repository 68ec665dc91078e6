"""The ways in which a linear system can be given: matrices, transfer functions, a MATLAB file or a Python object."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from tank_control.arrays import Array
from tank_control.controllers.parts.integrator import AntiWindupSettings
from tank_control.controllers.parts.level_unit import LevelUnitSettings
from tank_control.errors import InputError
from tank_control.files.locations import beside
from tank_control.files.text import read_bytes
from tank_control.linear.matrices import Matrix, read_numbers, shaped
from tank_control.linear.realisation import Fraction, realise
from tank_control.linear.systems import System
from tank_control.plants.rig import Rig
from tank_control.settings import setting

MAX_STATES = 200
_MAX_FILE_BYTES = 50_000_000
_MATRICES = ("A", "B", "C", "D")
_POLYNOMIALS = ("numerator", "denominator")
_IN_A_FILE = {"A": "A", "B": "B", "C": "C", "D": "D", "numerator": "num", "denominator": "den", "period": "Ts"}


class LinearSettings(LevelUnitSettings, AntiWindupSettings):
    A: Matrix | None = setting(None, "The state matrix, as a list of rows. Leave A, B and C out for a plain gain.")
    B: Matrix | None = setting(None, "A row for each of its states, and a column for each controlled level.")
    C: Matrix | None = setting(None, "A row for each input, and a column for each of its states.")
    D: Matrix | None = setting(None, "A row for each input, and a column for each controlled level. Default: zero.")
    numerator: float | list[Any] | None = setting(
        None,
        "In place of the matrices: coefficients, highest power first. For several loops, a row for each input with "
        "a polynomial for each controlled level.",
    )
    denominator: float | list[Any] | None = setting(None, "Likewise, or one polynomial for all.")
    file: str | None = setting(
        None, "A MATLAB file with A, B, C and D, or num and den, and Ts if it is sampled. Relative to the experiment."
    )
    period: float | None = setting(
        None, "That of a sampled design. Default: it is continuous, and is sampled by Tustin's rule.", unit="s", ge=0
    )
    origin: str | None = setting(None, "The file that the system was read from. When that changes, it is read again.")

    @field_validator(*_MATRICES, *_POLYNOMIALS, mode="before")
    @classmethod
    def _read_entries(cls, value: Any) -> Any:
        return read_numbers(value)

    @classmethod
    def read_files(cls, values: dict[str, Any], rig: Rig, folder: Path) -> dict[str, Any]:
        name = cls.parse({"file": values.get("file")}).file
        origin = values.get("origin")
        if name is None or name == origin:
            return values
        if origin is None and any(values.get(key) is not None for key in (*_MATRICES, *_POLYNOMIALS)):
            raise InputError("cannot be given together with matrices or polynomials. Remove those, or it.", key="file")
        path = beside(folder, name)
        try:
            found = _read_matlab(path)
        except InputError as error:
            raise error.within(source=str(path)) from None
        kept = {key: value for key, value in values.items() if origin is None or key not in _IN_A_FILE}
        return {**kept, **found, "origin": name}

    def system(self, rig: Rig) -> System:
        """The system as it is given, checked against the rig."""
        has_matrices = any(getattr(self, key) is not None for key in _MATRICES)
        has_polynomials = any(getattr(self, key) is not None for key in _POLYNOMIALS)
        if has_matrices and has_polynomials:
            raise InputError("has both matrices and a transfer function. Remove one or the other.")
        if not (has_matrices or has_polynomials):
            raise InputError("has no system. Give A, B, C and D, or numerator and denominator, or a file.")
        return self._from_matrices(rig) if has_matrices else self._from_polynomials(rig)

    def _require(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise InputError(f"is missing. Give all of {', '.join(keys)}.", key=key)

    def _from_matrices(self, rig: Rig) -> System:
        if (self.A, self.B, self.C) != (None, None, None):
            self._require("A", "B", "C")
        A, B, C = ([] if matrix is None else matrix for matrix in (self.A, self.B, self.C))
        states = len(A) if isinstance(A, list) else 1
        _check_order(states, "A")
        inputs = len(rig.inputs)
        outputs = len(rig.outputs)
        rows = f"a row for each of {', '.join(rig.inputs)}"
        columns = f"a column for each of {', '.join(rig.outputs)}"
        return System(
            shaped(A, states, states, "A", "square"),
            shaped(B, states, outputs, "B", f"a row for each row of A, and {columns}"),
            shaped(C, inputs, states, "C", f"{rows}, and a column for each row of A"),
            shaped(self.D, inputs, outputs, "D", f"{rows}, and {columns}") if self.D else np.zeros((inputs, outputs)),
        )

    def _from_polynomials(self, rig: Rig) -> System:
        self._require(*_POLYNOMIALS)
        denominator = self.denominator
        if _is_polynomial(denominator):
            denominator = [[denominator] * len(rig.outputs)] * len(rig.inputs)
        numerators = _polynomials(self.numerator, rig, "numerator")
        denominators = _polynomials(denominator, rig, "denominator")
        entries = [
            [
                _proper(numerators[row][column], denominators[row][column], f"from {output} to {name}")
                for column, output in enumerate(rig.outputs)
            ]
            for row, name in enumerate(rig.inputs)
        ]
        _check_order(sum(len(entry[1]) - 1 for row in entries for entry in row), "denominator")
        return realise(entries)


def _check_order(states: int, key: str) -> None:
    if states > MAX_STATES:
        raise InputError(f"gives {states} states, more than the limit of {MAX_STATES}. Reduce the design.", key=key)


def _is_polynomial(value: Any) -> bool:
    return not isinstance(value, list) or not any(isinstance(item, list) for item in value)


def _polynomials(value: Any, rig: Rig, key: str) -> list[list[Array]]:
    """A polynomial for each input and controlled level, with no leading zeros."""
    rows = [[value]] if _is_polynomial(value) else value
    if len(rig.inputs) == len(rig.outputs) == len(rows) == 1 and _is_polynomial(rows[0]):
        rows = [rows]
    fits = len(rows) == len(rig.inputs) and all(
        isinstance(row, list) and len(row) == len(rig.outputs) and all(map(_is_polynomial, row)) for row in rows
    )
    if not fits:
        raise InputError(
            f"must be {len(rig.inputs)} by {len(rig.outputs)}: a row for each of {', '.join(rig.inputs)}, with a list "
            f"of coefficients for each of {', '.join(rig.outputs)}. Write [0] where there is no link.",
            key=key,
        )
    return [[np.trim_zeros(np.array(entry, dtype=float, ndmin=1), "f") for entry in row] for row in rows]


def _proper(numerator: Array, denominator: Array, place: str) -> Fraction:
    if not denominator.size:
        raise InputError(f"is zero {place}. Write [1] for a plain gain.", key="denominator")
    if len(numerator) > len(denominator):
        raise InputError(
            f"is improper {place}: it has the degree {len(numerator) - 1}, and the denominator only "
            f"{len(denominator) - 1}. Add a fast pole as a filter, or choose pid.",
            key="numerator",
        )
    return (numerator, denominator) if numerator.size else (np.zeros(1), np.ones(1))


def _read_matlab(path: Path) -> dict[str, Any]:
    """The settings that a MATLAB file holds, as plain variables or as the fields of one structure."""
    from tank_control.data_import.matlab import read_variables

    holders: dict[str, dict[str, Any]] = {}
    for name, array in read_variables(read_bytes(path, _MAX_FILE_BYTES)).items():
        holder, _, field = name.rpartition(".")
        for key, spelling in _IN_A_FILE.items():
            if field == spelling or (field.lower() == spelling.lower() and key not in holders.get(holder, {})):
                holders.setdefault(holder, {})[key] = array.tolist()
    systems = {holder: found for holder, found in holders.items() if found.keys() - {"period"}}
    if len(systems) != 1:
        cause = "holds several systems." if systems else "holds neither A, B, C and D, nor num and den."
        fix = "Objects such as ss cannot be read, so write: [A, B, C, D, Ts] = ssdata(K); save design.mat A B C D Ts"
        raise InputError(f"{cause} {fix}")
    (found,) = systems.values()
    LinearSettings.parse(found)
    return found
