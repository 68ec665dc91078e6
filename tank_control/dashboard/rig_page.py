"""The page of one rig."""

import asyncio
import contextlib
import re

from nicegui import ui

from tank_control.dashboard.charts import charts
from tank_control.dashboard.controls import Controls
from tank_control.dashboard.drawing import Drawing
from tank_control.dashboard.feed import Feed, layout
from tank_control.dashboard.frame import REFRESH, Toned, Visitor, bar, card
from tank_control.dashboard.plot import Plot
from tank_control.dashboard.tuning import Tuning
from tank_control.dashboard.wording import describe_state
from tank_control.plants.rig import Rig

_PATIENCE = 30.0  # s
_KEY = "Solid: measured. Hatched, with ≈: estimated. Orange: set point. Dotted red: limits. Red number: a leak."
_UNDESCRIBED = "No node has described this rig yet. It is drawn once its estimator, reference or controller runs."


class RigPage:
    """Builds itself once the rig's settings have arrived, and again if another rig takes the namespace."""

    def __init__(self, visitor: Visitor, namespace: str) -> None:
        self._visitor, self._namespace = visitor, namespace
        self._badge = bar(visitor, namespace.strip("/") or "Rig", lambda: [namespace], one_rig=True)
        self._meaning, self._problems = Toned("meaning", "meaning"), Toned("outcome problems", "problems")
        self._body = ui.element("div").classes("body")
        self._rig: Rig | None = None
        ui.timer(REFRESH, self._refresh)
        ui.timer(2 * REFRESH, self._plot)

    def _build(self, rig: Rig) -> None:
        self._body.clear()
        with self._body:
            with ui.element("div").classes("column-of-cards"):
                with card("Rig").classes("live"):
                    self._picture = ui.html(sanitize=False).classes("picture")  # the drawing escapes every name
                    ui.label(_KEY).classes("hint")
                self._controls = Controls(self._visitor, self._namespace, rig)
            with ui.element("div").classes("column-of-cards"):
                with card("History").classes("live"):
                    self._plots = {name: Plot(name) for name in ("levels", "inputs", "disturbance")}
                    ui.button("Download CSV", on_click=self._download).props("no-caps outline")
                self._tuning = Tuning(self._visitor, self._namespace)

    def _feed(self) -> Feed:
        return self._visitor.room.feed(self._namespace)

    def _refresh(self) -> None:
        room, feed = self._visitor.room, self._feed()
        state, problems = room.state(self._namespace), room.problems(self._namespace)
        if feed.problem or (feed.rig is None and state != "missing"):
            problems.insert(0, feed.problem or _UNDESCRIBED)
        _, tone, meaning = describe_state(state)
        experiment = next((f"{experiment.name}: " for experiment in feed.experiments.values()), "")
        self._badge.say_state(state)
        self._meaning.say(experiment + meaning)
        self._problems.say("\n".join(problems), "warn")
        self._body.classes(replace="body stale" if tone == "stale" or state == "waiting" else "body")
        if feed.rig is None:
            return
        if feed.rig is not self._rig:
            if self._rig is None or layout(feed.rig) != layout(self._rig):
                self._build(feed.rig)
            self._rig, self._drawing = feed.rig, Drawing(feed.rig)
        self._picture.set_content(self._drawing.svg(feed.now(), feed.leaks()))
        self._controls.refresh(feed)
        self._tuning.refresh(feed)

    async def _plot(self) -> None:
        """Send the plots, and wait until the browser has them: a slow one gets fewer, and no queue grows."""
        feed = self._feed()
        if self._rig is None or feed.rig is not self._rig:
            return
        for name, options in charts(feed).items():
            self._plots[name].show(options)
        await asyncio.sleep(0)  # the calls above are queued by tasks of their own
        with contextlib.suppress(TimeoutError):
            await ui.run_javascript("0", timeout=_PATIENCE)

    def _download(self) -> None:
        if (feed := self._feed()).rig is not None:
            name = re.sub(r"\W+", "_", self._namespace.strip("/")) or "rig"
            ui.download.content(feed.as_csv(), f"{name}.csv", "text/csv")
