"""A design's figures as text."""

from collections.abc import Sequence
from typing import Any

from tank_control.terminal import aligned

Section = tuple[str, list[str]]
_MAX_POLES = 16


def describe(figures: dict[str, Any]) -> str:
    """All sections, under their headings."""
    blocks = ("\n".join([heading, *(f"  {line}".rstrip() for line in lines)]) for heading, lines in sections(figures))
    return "\n\n".join([figures["name"], *blocks])


def sections(figures: dict[str, Any]) -> list[Section]:
    """Each section's heading and lines."""
    found = [_equilibrium(figures), _model(figures), _dynamics(figures), _coupling(figures), _reachable(figures)]
    if "controller" in figures:
        found += [_part("Estimator", figures["estimator"]), _part("Controller", figures["controller"]), _loop(figures)]
    return found


def _number(value: Any, unknown: str = "inf") -> str:
    if value is None:
        return unknown
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return f"[{', '.join(_number(item, unknown) for item in value)}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _matrix(title: str, matrix: list[list[Any]], rows: Sequence[str] = (), columns: Sequence[str] = ()) -> list[str]:
    largest = max((abs(value) for row in matrix for value in row if isinstance(value, float)), default=0.0)
    cells = [[_number(0 if isinstance(x, float) and abs(x) < 1e-13 * largest else x) for x in row] for row in matrix]
    if columns:
        return aligned([[title, *columns], *([f"  {name}", *row] for name, row in zip(rows, cells, strict=True))])
    return aligned([[title if at == 0 else "", *row] for at, row in enumerate(cells)])


def _roots(pairs: list[list[float]]) -> str:
    shown = (
        f"{real:+.4g}" + (f" ± {imaginary:.4g}j" if imaginary > 1e-6 * abs(real) else "")
        for real, imaginary in pairs
        if imaginary >= -1e-6 * abs(real)
    )
    return ", ".join(shown) or "none"


def _slowest(poles: list[list[float]]) -> str:
    """The poles, which are sorted, without the long chain of fast ones that a delay brings."""
    hidden = max(len(poles) - _MAX_POLES, 0)
    return f"{hidden} faster ones, " * bool(hidden) + _roots(poles[hidden:])


def _equilibrium(figures: dict[str, Any]) -> Section:
    point, units = figures["equilibrium"], figures["units"]
    rows = []
    for name, level, time in zip(figures["states"], point["state"], figures["time_constants"], strict=True):
        roles = [role for role, key in (("controlled", "outputs"), ("measured", "sensors")) if name in figures[key]]
        draining = "no drain" if time is None else f"time constant {time:.5g} s"
        rows.append([name, _number(level), units["level"], draining, ", ".join(roles)])
    inputs = zip(figures["inputs"], point["input"], units["inputs"], strict=True)
    rows += [[name, _number(value), unit, "", ""] for name, value, unit in inputs]
    return "Equilibrium", aligned(rows, left=(0, 2, 3, 4))


def _model(figures: dict[str, Any]) -> Section:
    states = figures["states"]
    lines = [*_matrix("A", figures["A"], states, states), *_matrix("B", figures["B"], states, figures["inputs"])]
    return "Linear model: dx/dt = A x + B du, y = C x", lines + _matrix("C", figures["C"], figures["outputs"], states)


def _dynamics(figures: dict[str, Any]) -> Section:
    n, unstable = len(figures["states"]), [real for real, _ in figures["zeros"] if real > 0]
    phase = _number(figures["minimum_phase"])
    if unstable:
        phase += f": no controller can make every level answer much faster than in {1 / min(unstable):.3g} s"
    rows = [
        ["poles (1/s)", _roots(figures["poles"])],
        ["their time constants (s)", ", ".join(map(_number, figures["mode_time_constants"]))],
        ["zeros (1/s)", _roots(figures["zeros"])],
        ["minimum phase", phase],
        ["controllable", f"{_number(figures['controllable'])}, rank {figures['controllability_rank']} of {n}"],
        ["observable", f"{_number(figures['observable'])}, rank {figures['observability_rank']} of {n}"],
    ]
    return "Dynamics", aligned(rows, left=(0, 1))


def _coupling(figures: dict[str, Any]) -> Section:
    outputs, inputs, units = figures["outputs"], figures["inputs"], figures["units"]
    per = units["inputs"][0] if len(set(units["inputs"])) == 1 else "unit of input"
    lines = _matrix(f"steady gain ({units['difference']} per {per})", figures["dc_gain"], outputs, inputs)
    if figures["rga"] is None:
        return "Coupling", [*lines, "The inputs cannot set these levels independently, so there are no relative gains."]
    return "Coupling", lines + _matrix("relative gains (RGA)", figures["rga"], outputs, inputs)


def _reachable(figures: dict[str, Any]) -> Section:
    reachable, unit = figures["reachable"], figures["units"]["level"]
    if reachable is None:
        return "Reachable set", ["Empty: no steady state lies within the working limits."]
    ends = zip(figures["outputs"], reachable["lowest"], reachable["highest"], strict=True)
    lines = aligned([[name, f"{round(low, 9) + 0:.4g}", "to", f"{high:.4g} {unit}"] for name, low, high in ends])
    if reachable["corners"]:
        corners = " ".join(f"({round(x, 9) + 0:.3g}, {round(y, 9) + 0:.3g})" for x, y in reachable["corners"])
        lines += [f"corners: {corners}"] if len(reachable["corners"]) <= 8 else []
    return "Reachable set", lines


def _part(heading: str, part: dict[str, Any]) -> Section:
    settings = [
        [key, _number(value)] for key, value in part["settings"].items() if value is not None and key not in part
    ]
    single, matrices = [], []
    for key, value in part.items():
        is_matrix = isinstance(value, list) and value and all(isinstance(row, list) for row in value)
        if is_matrix and len(set(map(len, value))) == 1:
            matrices += _matrix(key, value)
        elif key not in ("type", "settings"):
            single.append([key, _number(value, "none")])
    return f"{heading}: {part['type']}", aligned(settings + single, left=(0, 1)) + matrices


def _loop(figures: dict[str, Any]) -> Section:
    heading, loop = f"Closed loop, sampled every {figures['period']:g} s", figures["closed_loop"]
    if figures["delay"]:
        heading += f", with a delay of {figures['delay']:g} s"
    if loop is None:
        return heading, ["The controller or its estimator has no linear form, so there are no poles or margins."]
    lines = aligned([["stable", _number(loop["stable"])], ["poles (1/s)", _slowest(loop["poles"])]], left=(0, 1))
    if not loop["margins"]:
        return heading, lines
    rows = [["margins", "gain up", "gain down", "phase (deg)", "delay (s)", "crossover (rad/s)", "peak |S|"]]
    for name, margins in loop["margins"].items():
        rows.append([f"  {name}", *("-" if value is None else f"{value:.3g}" for value in margins.values())])
    return heading, [*lines, *aligned(rows)]
