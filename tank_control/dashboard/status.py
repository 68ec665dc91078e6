"""A rig's present state in a student's words. Its tile, its page and its buttons all go by this one account."""

import re
import time
from dataclasses import dataclass, field
from datetime import datetime

from tank_control.dashboard.feed import Feed, is_open_loop
from tank_control.experiments.deployment import STAGES
from tank_control.operator.reports import SILENCE, Report, RigReport
from tank_control.results.shown_units import error_text
from tank_control.ros.diagnostics import ERROR
from tank_control.ros.topics import TOPICS
from tank_control.signals import Measurement

_STATES = {  # the badge's text, its tone, and what the state means
    "waiting": ("Waiting", "warn", "The rig has not started yet."),
    "running": ("Running", "good", "The controller is running the rig."),
    "stopped": ("Stopped", "bad", "Stopped{since}. Nothing starts again until someone presses Resume."),
    "timed_out": (
        "No commands",
        "bad",
        "{cause}, so the inputs are at their safe values. The rig starts again when commands return.",
    ),
    "guarded": ("Guarded", "warn", "The guard has cut an input: a value is near its limit, or a sensor is in doubt."),
    "offline": ("Hardware offline", "bad", "The hardware does not answer. Check its cable and its power."),
    "finished": ("Finished", "over", "The experiment has run to its end. These are its last values."),
    "ended": ("Ended", "over", "The rig's program was closed. These are its last values."),
    "silent": ("Plant silent", "stale", "The rig has stopped reporting. What you see is old."),
    "missing": ("Not found", "stale", "This rig is not running. The page finds it by itself when it starts."),
    "unknown": ("No plant", "warn", "No measurement has come yet. Start a simulator, or the hardware."),
}
_STAGES = {kind: TOPICS[topics.output].holder for kind, topics in STAGES.items()}  # what each one publishes
_SAMPLING = ("running", "stopped", "timed_out", "guarded")
# Parts of the plant's message that `meaning` has said.
_RESTATED = ("running", "stopped", "no good command", "the guard has cut")
_BY_TERMINAL = re.compile(r'it is resumed, as by "tankctl resume [^"]*"')
_OPEN_LOOP = "Open loop: the inputs ignore the measurements, and nothing follows the set points."


@dataclass(frozen=True)
class Status:
    """What holds for one rig at this moment."""

    state: str = "missing"
    stopped: bool = False  # a stop holds, whether or not the hardware has confirmed it
    stop_confirmed: bool = False
    awaits_resume: bool = False  # for a stop, or for a sensor that was found to lie
    stop_mark: tuple[str | None, ...] = ()  # differs after every new stop
    simulated: bool = False
    meaning: str = _STATES["missing"][2]
    problems: list[str] = field(default_factory=list)  # the worst first
    lacking: tuple[str, ...] = ()  # the stages that are not running
    failed_sensors: tuple[str, ...] = ()
    controller: dict[str, str] = field(default_factory=dict)  # its diagnostics, while it lives
    error: str = ""  # the largest control error with its unit, while that is known

    @property
    def label(self) -> str:
        """The state in a word or two."""
        return _describe(self.state)[0]

    @property
    def tone(self) -> str:
        """The colour of the state: good, warn, bad, over or stale."""
        return _describe(self.state)[1]

    @property
    def over(self) -> bool:
        """Whether the plant has said that it is leaving."""
        return self.tone == "over"

    @property
    def runs(self) -> bool:
        """Whether the plant is known to obey its controller, or to do so as soon as a command comes."""
        return self.state in _SAMPLING and not self.stopped


def _describe(state: str) -> tuple[str, str, str]:
    return _STATES.get(state, (state, "warn", ""))  # a later release may have more


def status_of(report: RigReport, feed: Feed | None) -> Status:
    """Judge a rig by its diagnostics, and by its topics where the dashboard listens to them."""
    plant = report.plant
    values = plant.values if plant else {}
    state = feed.state if plant is None and feed else report.state
    if _describe(state)[1] in ("over", "stale"):
        return Status(state, simulated=plant is not None and plant.kind == "simulator", meaning=_describe(state)[2])

    stopped = state == "stopped" or "stopped_since" in values
    lacking = tuple(kind for kind in _STAGES if _is_lacking(kind, report, feed, state))
    live = report.nodes.get("controller")
    controller = live.values if live and not live.silent else {}
    is_open = is_open_loop(controller.get("type", ""))
    cause = _not_running(lacking) if lacking else "No usable command arrives"
    meaning = _describe(state)[2].format(since=_since(values.get("stopped_since")), cause=cause)

    problems = [f"{cause}."] if lacking and state != "timed_out" else []
    problems += _complaints(report, explained=bool(lacking) or state not in _SAMPLING)
    if "warning" in controller:
        problems.append(controller["warning"])
    if is_open and state == "running":
        meaning = "The rig is running with no feedback."
    if is_open:
        problems.append(_OPEN_LOOP)
    if stopped and state != "stopped":
        meaning += " A stop holds, too."
    return Status(
        state=state,
        stopped=stopped,
        awaits_resume=stopped or "awaits_resume" in values,
        stop_confirmed=state == "stopped" and _vouches_for_stop(plant),
        stop_mark=(values.get("sender"), values.get("stopped_since"), values.get("stops")),
        simulated=plant is not None and plant.kind == "simulator",
        meaning=meaning,
        problems=problems,
        lacking=lacking,
        failed_sensors=_names(values.get("failed_sensors", "")),
        controller=controller,
        error=_error(report.error, controller) if state in _SAMPLING and not lacking else "",
    )


def _vouches_for_stop(plant: Report | None) -> bool:
    """A plant of release 1.0 does not say so in a value. It reports any doubt as an error."""
    if plant is None:
        return True
    if "stop_confirmed" in plant.values:
        return plant.values["stop_confirmed"] == "true"
    return plant.level < ERROR


def _is_lacking(kind: str, report: RigReport, feed: Feed | None, state: str) -> bool:
    """Whether a stage is gone. One that is another program's sends no diagnostics, so only its messages show it."""
    node = report.nodes.get(kind)
    if node is not None and not node.silent:
        return False
    signal = feed.latest(_STAGES[kind]) if feed else None
    if node is not None:
        return signal is None or signal.sender == node.values.get("sender")
    if feed is None or time.monotonic() - feed.opened_at < SILENCE:  # too early to say
        return False
    return signal is None and feed.latest(Measurement) is not None and state in _SAMPLING


def _names(listed: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in listed.split(",") if name)


def _not_running(kinds: tuple[str, ...]) -> str:
    return f"The {' and the '.join(kinds)} {'is' if len(kinds) == 1 else 'are'} not running"


def _since(timestamp: str | None) -> str:
    try:
        moment = datetime.fromisoformat(timestamp or "").astimezone()
    except ValueError:
        return ""
    today = moment.date() == datetime.now().astimezone().date()
    return f" since {moment:%H:%M:%S}" if today else f" since {moment:%Y-%m-%d %H:%M}"


def _complaints(report: RigReport, explained: bool) -> list[str]:
    """What the living nodes say is wrong. That they wait is left out where its cause is `explained` elsewhere."""
    complaints = []
    for node in sorted(report.nodes.values(), key=lambda node: (node is not report.plant, -node.level)):
        if node.silent or not node.level:
            continue
        if node is report.plant:
            parts = [part for part in node.message.split("; ") if part and not part.startswith(_RESTATED)]
            complaints += [sentence(_BY_TERMINAL.sub("someone presses Resume", part)) for part in parts]
        elif not (explained and node.message.startswith("waiting for")):
            complaints.append(sentence(f"{node.kind}: {node.message}"))
    return complaints


def _error(error: float | None, controller: dict[str, str]) -> str:
    if error is None:
        return ""
    return error_text(error, controller.get("unit", "")).replace(" ", "\xa0")  # the unit stays on its line


def sentence(text: str) -> str:
    """`text` with a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
