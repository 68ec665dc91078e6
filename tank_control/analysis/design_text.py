"""A design's figures as text."""

from collections.abc import Sequence
from typing import Any

from tank_control.terminal import aligned

Section = tuple[str, list[str]]
_MAX_POLES = 16
_MAX_SIGNALS = 6  # inputs, or levels, whose transfer functions are shown
_MAX_SIDE = 16  # of a controller's or estimator's matrix that is shown


def describe(figures: dict[str, Any]) -> str:
    """All sections, under their headings."""
    blocks = ("\n".join([heading, *(f"  {line}".rstrip() for line in lines)]) for heading, lines in sections(figures))
    return "\n\n".join([figures["name"], *blocks])


def sections(figures: dict[str, Any]) -> list[Section]:
    """Each section's heading and lines."""
    found = [section(figures) for section in (_equilibrium, _model, _transfer, _dynamics, _coupling, _reachable)]
    if "controller" in figures:
        found += [_part("Estimator", figures["estimator"]), _part("Controller", figures["controller"]), _loop(figures)]
    return found


def number(value: Any, unknown: str = "inf") -> str:
    """A figure of the JSON object as text, with `unknown` for null."""
    if value is None:
        return unknown
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return f"[{', '.join(number(item, unknown) for item in value)}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _matrix(title: str, matrix: list[list[Any]], rows: Sequence[str] = (), columns: Sequence[str] = ()) -> list[str]:
    largest = max((abs(value) for row in matrix for value in row if isinstance(value, float)), default=0.0)
    cells = [[number(0 if isinstance(x, float) and abs(x) < 1e-13 * largest else x) for x in row] for row in matrix]
    if columns:
        return aligned([[title, *columns], *([f"  {name}", *row] for name, row in zip(rows, cells, strict=True))])
    return aligned([[title if at == 0 else "", *row] for at, row in enumerate(cells)])


def roots(pairs: list[list[float]]) -> str:
    """Poles or zeros, with each complex pair once."""
    shown = (
        f"{real:+.4g}" + (f" ± {imaginary:.4g}j" if imaginary > 1e-6 * abs(real) else "")
        for real, imaginary in pairs
        if imaginary >= -1e-6 * abs(real)
    )
    return ", ".join(shown) or "none"


def _slowest(poles: list[list[float]]) -> str:
    """The poles, which are sorted, without the long chain of fast ones that a delay brings."""
    hidden = max(len(poles) - _MAX_POLES, 0)
    return f"{hidden} faster ones, " * bool(hidden) + roots(poles[hidden:])


def _equilibrium(figures: dict[str, Any]) -> Section:
    point = figures["equilibrium"]
    units = figures["units"]
    rows = []
    for at, name in enumerate(figures["states"]):
        roles = [role for role, key in (("controlled", "outputs"), ("measured", "sensors")) if name in figures[key]]
        time = figures["time_constants"][at]
        draining = "does not settle by itself" if time is None else f"time constant {time:.5g} s"
        rows.append([name, number(point["state"][at]), units["states"][at], draining, ", ".join(roles)])
    inputs = zip(figures["inputs"], point["input"], units["inputs"], strict=True)
    rows += [[name, number(value), unit, "", ""] for name, value, unit in inputs]
    return "Equilibrium", aligned(rows, left=(0, 2, 3, 4))


def _transfer(figures: dict[str, Any]) -> Section:
    functions = figures["transfer_functions"]
    heading = f"Transfer functions, for levels in {functions['level_unit']}"
    lines = _entries("G", functions["G"], figures["inputs"], figures["outputs"])
    if functions["dead_time"]:
        lines.append(f"Each is multiplied by exp(-{functions['dead_time']:g} s).")
    if functions["K"]:
        how = (
            "" if functions["K_form"] == "designed" else ", as Tustin's equivalent of the sampled law and its estimator"
        )
        lines += [f"The feedback is du = -K(s) y{how}:"]
        lines += _entries("K", functions["K"], functions["K_from"], figures["inputs"])
    return heading, lines


def _entries(symbol: str, matrix: list[list[dict[str, Any]]], sources: list[str], targets: list[str]) -> list[str]:
    rows = [
        [f"{symbol}{row + 1}{column + 1}", f"{source} to {target}", matrix[row][column]["text"]]
        for row, target in enumerate(targets[:_MAX_SIGNALS])
        for column, source in enumerate(sources[:_MAX_SIGNALS])
    ]
    is_cut = len(rows) < len(sources) * len(targets)
    return aligned(rows, left=(0, 1, 2)) + ["--json has the others."] * is_cut


def _model(figures: dict[str, Any]) -> Section:
    states = figures["states"]
    lines = [*_matrix("A", figures["A"], states, states), *_matrix("B", figures["B"], states, figures["inputs"])]
    return "Linear model: dx/dt = A x + B du, y = C x", lines + _matrix("C", figures["C"], figures["outputs"], states)


def _dynamics(figures: dict[str, Any]) -> Section:
    n = len(figures["states"])
    unstable = [real for real, _ in figures["zeros"] if real > 0]
    phase = number(figures["minimum_phase"])
    if unstable:
        phase += f": no controller can make every level answer much faster than in {1 / min(unstable):.3g} s"
    rows = [
        ["poles (1/s)", roots(figures["poles"])],
        ["their time constants (s)", ", ".join(map(number, figures["mode_time_constants"]))],
        ["zeros (1/s)", roots(figures["zeros"])],
        ["minimum phase", phase],
        ["controllable", f"{number(figures['controllable'])}, rank {figures['controllability_rank']} of {n}"],
        ["observable", f"{number(figures['observable'])}, rank {figures['observability_rank']} of {n}"],
    ]
    if figures["beta"] is not None:
        rows.append(["beta", f"{figures['beta']:.4g}: the pumps' shares for the lower tanks, less one"])
    return "Dynamics", aligned(rows, left=(0, 1))


def _coupling(figures: dict[str, Any]) -> Section:
    outputs = figures["outputs"]
    inputs = figures["inputs"]
    units = figures["units"]
    per = units["inputs"][0] if len(set(units["inputs"])) == 1 else "unit of input"
    lines = _matrix(f"steady gain ({units['difference']} per {per})", figures["dc_gain"], outputs, inputs)
    if len(figures["singular_values"] or ()) > 1:
        lines.append(f"its singular values  {', '.join(map(number, figures['singular_values']))}")
    if figures["rga"] is None:
        return "Coupling", [*lines, "The inputs cannot set these levels independently, so there are no relative gains."]
    return "Coupling", lines + _matrix("relative gains (RGA)", figures["rga"], outputs, inputs)


def _reachable(figures: dict[str, Any]) -> Section:
    reachable = figures["reachable"]
    units = dict(zip(figures["states"], figures["units"]["states"], strict=True))
    if reachable is None:
        return "Reachable set", ["Empty: no steady state lies within the working limits."]
    ends = zip(figures["outputs"], reachable["lowest"], reachable["highest"], strict=True)
    lines = aligned([[name, f"{round(low, 9) + 0:.4g}", "to", f"{high:.4g} {units[name]}"] for name, low, high in ends])
    if reachable["corners"]:
        corners = " ".join(f"({round(x, 9) + 0:.3g}, {round(y, 9) + 0:.3g})" for x, y in reachable["corners"])
        lines += [f"corners: {corners}"] if len(reachable["corners"]) <= 8 else []
    return "Reachable set", lines


def _part(heading: str, part: dict[str, Any]) -> Section:
    settings = [
        [key, number(value)] for key, value in part["settings"].items() if value is not None and key not in part
    ]
    single = []
    matrices = []
    for key, value in part.items():
        is_matrix = isinstance(value, list) and value and all(isinstance(row, list) for row in value)
        if is_matrix and max(len(value), len(value[0])) > _MAX_SIDE:
            single.append([key, f"{len(value)} by {len(value[0])}, in --json"])
        elif isinstance(value, list) and len(value) > 4 * _MAX_SIDE:
            single.append([key, f"{len(value)} entries, in --json"])
        elif is_matrix and len(set(map(len, value))) == 1:
            matrices += _matrix(key, value)
        elif key not in ("type", "settings"):
            single.append([key, number(value, "none")])
    return f"{heading}: {part['type']}", aligned(settings + single, left=(0, 1)) + matrices


def _loop(figures: dict[str, Any]) -> Section:
    heading = f"Closed loop, sampled every {figures['period']:g} s"
    if figures["delay"]:
        heading += f", with a delay of {figures['delay']:g} s"
    loop = figures["closed_loop"]
    if loop is None:
        return heading, ["The controller or its estimator has no linear form, so there are no poles or margins."]
    rows = [["stable", number(loop["stable"])], ["poles (1/s)", _slowest(loop["poles"])]]
    if not loop["margins"]:
        return heading, aligned(rows, left=(0, 1))
    peaks = loop["sensitivity"]
    bandwidths = (f"{name} {_short(value)}" for name, value in loop["bandwidth"].items())
    rows.append(["bandwidth (rad/s)", ", ".join(bandwidths)])
    rows.append([f"peaks at the {peaks['at']}", f"S {_short(peaks['peak_S'])}, T {_short(peaks['peak_T'])}"])
    margins = [["margins", "gain up", "gain down", "phase (deg)", "delay (s)", "crossover (rad/s)", "peak |S|"]]
    margins += [[f"  {name}", *map(_short, each.values())] for name, each in loop["margins"].items()]
    title = f"peak input for a step of 1 {figures['units']['difference']}"
    peak_inputs = _matrix(title, loop["peak_input"], figures["inputs"], figures["outputs"])
    return heading, [*aligned(rows, left=(0, 1)), *aligned(margins), *peak_inputs]


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"
