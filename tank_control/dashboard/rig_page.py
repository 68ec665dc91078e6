"""The page of one rig."""

import re
import time

from nicegui import ui

from tank_control.dashboard.charts import charts
from tank_control.dashboard.controls import ManualCard, SetPointCard
from tank_control.dashboard.drawing.picture import Drawing
from tank_control.dashboard.feed import Feed, layout
from tank_control.dashboard.frame import Frame
from tank_control.dashboard.leaks import LeakCard
from tank_control.dashboard.link import Link
from tank_control.dashboard.plot import Plot
from tank_control.dashboard.status import Status
from tank_control.dashboard.tuning import TuningCard
from tank_control.dashboard.visitor import Visitor
from tank_control.dashboard.widgets import StatusLine, card
from tank_control.plants.rig import Rig

_PLOT_INTERVAL = 0.9  # s: at every second refresh
_KEY = "Orange: set point. Dotted red: limits. Red number: a leak or a load."
_ESTIMATES_KEY = "Hatched, with ≈: no sensor. That is a rough estimate from the model, and a leak can put it far off."
_UNDESCRIBED = "No node has described this rig yet. It is drawn once its estimator, reference or controller runs."


class RigPage:
    """Builds itself once the rig's settings have arrived, and again if another rig takes the namespace."""

    def __init__(self, visitor: Visitor, frame: Frame, namespace: str) -> None:
        self._visitor = visitor
        self._frame = frame
        self._namespace = namespace
        self._meaning = StatusLine("meaning", "meaning")
        self._problems = StatusLine("outcome problems", "problems")
        self._body = ui.element("div").classes("body")
        self._rig: Rig | None = None
        self._plotted_at = 0.0
        self._plotted_state = ""
        Link(visitor.room, frame.namespaces, self._refresh)

    def _build(self, rig: Rig) -> None:
        self._body.clear()
        with self._body:
            with ui.element("div").classes("column-of-cards"):
                with card("Rig").classes("live"):
                    self._picture = ui.html(sanitize=False).classes("picture")  # the drawing escapes every name
                    self._captions = ui.label().classes("captions")
                    has_hidden_states = len(rig.sensors) < len(rig.diagram.vessels)
                    ui.label(f"{_ESTIMATES_KEY} {_KEY}" if has_hidden_states else _KEY).classes("hint")
                self._set_points = SetPointCard(self._visitor, self._namespace, rig)
                self._manual = ManualCard(self._visitor, self._namespace, rig)
                self._leak = LeakCard(self._visitor, self._namespace, rig)
            with ui.element("div").classes("column-of-cards"):
                with card("History").classes("live"):
                    self._plots = {name: Plot(name) for name in ("levels", "inputs", "disturbance")}
                    ui.button("Download CSV", on_click=self._download).props("no-caps outline").classes("needs-link")
                self._tuning = TuningCard(self._visitor, self._namespace, rig)

    def _refresh(self) -> None:
        feed = self._visitor.room.feed(self._namespace)
        status = self._visitor.room.status(self._namespace)
        self._show_status(feed, status)
        if feed.rig is None:
            return
        if feed.rig is not self._rig:
            if self._rig is None or layout(feed.rig) != layout(self._rig):
                self._build(feed.rig)
            self._rig = feed.rig
            self._drawing = Drawing(feed.rig)
            self._body.style(f"--picture-width: {self._drawing.least_width:.0f}px")
            self._captions.set_text("\n".join(feed.rig.diagram.captions))
        self._picture.set_content(self._drawing.svg(feed.now(), feed.leaks(), status.failed_sensors))
        self._set_points.refresh()
        self._manual.refresh()
        self._leak.refresh()
        self._tuning.refresh()
        if time.monotonic() - self._plotted_at >= _PLOT_INTERVAL or status.state != self._plotted_state:
            self._plotted_at = time.monotonic()
            self._plotted_state = status.state
            for name, options in charts(feed).items():
                self._plots[name].show(options)

    def _show_status(self, feed: Feed, status: Status) -> None:
        problems = list(status.problems)
        if feed.problem:
            problems.insert(0, feed.problem)
        elif feed.rig is None and status.state != "missing":
            problems.insert(0, _UNDESCRIBED)
        self._frame.refresh()
        self._frame.badge.say(status.label, status.tone)
        self._meaning.say(f"{feed.name}: {status.meaning}" if feed.name else status.meaning)
        self._problems.say("\n".join(problems), "warn")
        if status.tone == "stale" or status.state == "waiting":
            self._body.classes(replace="body stale")
        else:
            self._body.classes(replace="body over" if status.over else "body")

    def _download(self) -> None:
        feed = self._visitor.room.feed(self._namespace)
        if feed.rig is not None:
            name = re.sub(r"\W+", "_", self._namespace.strip("/")) or "rig"
            ui.download.content(feed.as_csv(), f"{name}.csv", "text/csv")
