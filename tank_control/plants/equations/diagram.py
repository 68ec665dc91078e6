"""The picture of a rig of equations."""

from tank_control.plants.diagram import Actuator, Diagram, Leak, Vessel
from tank_control.plants.equations.file import EquationFile
from tank_control.plants.equations.parser import names_in
from tank_control.plants.rig import Rig


def diagram_of(rig: Rig, file: EquationFile) -> Diagram:
    """A gauge for each state, a line from each input to the states whose equations name it, and the equations."""
    gauges = [
        Vessel("gauge", start, start + span)
        for start, span in zip(rig.span_start.tolist(), rig.span.tolist(), strict=True)
    ]
    used = [set(names_in(tree)) for tree in file.trees]
    inputs = [
        Actuator(at, tuple(state for state, names in enumerate(used) if name in names))
        for at, name in enumerate(rig.inputs)
    ]
    equations = [f"d{name}/dt = {file.equations[name]}" for name in rig.states]
    return Diagram(tuple(gauges), tuple(inputs), Leak("Disturbance", 1.0), captions=tuple(equations))
