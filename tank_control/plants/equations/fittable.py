"""What identification may fit in a rig of equations: its `parameters`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tank_control.plants.equations.file import EquationFile
from tank_control.plants.fittable import REACH, Document, Extension, Fittable, Parameter, Use
from tank_control.plants.model.formulas import ByParameters
from tank_control.plants.model.model import Model
from tank_control.plants.rig import Rig

_MOST_TERMS = 40  # pairs of an equation and a variable: beyond this, there are too many to try


class EquationFittable(Fittable):
    """A parameter keeps its sign, unless it is zero in the file."""

    def __init__(self, rig: Rig, file: EquationFile) -> None:
        self._rig = rig
        self._file = file

    def parameters(self) -> Iterator[Parameter]:
        for name, value in self._file.parameters.items():
            path = ("parameters", name)
            if value:
                lowest, highest = sorted((value / REACH, value * REACH))
                yield Parameter(path, value, "", Use.ALWAYS, lowest, highest)
            else:
                step = self._large_change(name)
                yield Parameter(path, value, "", Use.ALWAYS, -REACH * step, REACH * step, step)

    def _large_change(self, name: str) -> float:
        """The change of a parameter that would move a state by a fifth of its span in one time constant."""
        rig = self._rig
        entries = (rig.parameter_keys()["parameters", name],)
        # A term in the deviation from the operating point is zero there, so look on both sides of it.
        sides = np.array([[-0.25], [0.25]])
        states = rig.nearest_point.state + sides * rig.span
        inputs = rig.nearest_point.input + sides * rig.input_range
        model = Model(rig.laws, rig.parameters, entries)
        effects = model.evaluate(ByParameters(entries), states, inputs, np.zeros(len(rig.states)))
        speed = float(np.nan_to_num(np.abs(effects) / rig.span, posinf=0.0).max())
        return 0.2 / (speed * rig.time_scale) if speed else 1.0

    def extensions(self) -> Iterator[Extension]:
        rig = self._rig
        point = rig.nearest_point
        usual = dict(zip(rig.states + rig.inputs, [*point.state.tolist(), *point.input.tolist()], strict=True))
        if len(rig.states) * len(usual) > _MOST_TERMS:
            return
        for variable, value in usual.items():
            for state in rig.states:
                yield Extension(
                    f"a term in {variable}",
                    f"the equation of {state}",
                    ("parameters",),
                    partial(_add_parabola, state, f"({variable} - ({value!r}))"),
                    "Check that equation",
                )


def _add_parabola(state: str, deviation: str, document: Document) -> None:
    parameters = document.setdefault("parameters", {})
    terms = []
    for power in ("", f" * {deviation}", f" * {deviation}^2"):
        name = f"missing_term_{len(parameters)}"
        parameters[name] = 0.0
        terms.append(name + power)
    document["equations"][state] = " + ".join([document["equations"][state], *terms])
