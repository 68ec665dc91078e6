"""Every rig in reach, as all open pages share it."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from tank_control.dashboard.feed import Feed
from tank_control.operator.console import Answer
from tank_control.operator.reports import NO_PLANT, RigReport
from tank_control.operator.watch import WatchNode

_log = logging.getLogger(__name__)
_TICK, _BUDGET = 0.1, 0.04  # s between looks at ROS, and the most that one takes
_SURVEY = 0.5  # s between looks at what the rigs have reported
_FEW = 4  # so few rigs are all listened to, and so have a history when their page opens
_LINGER = 120.0  # s for which a rig is listened to after its last page closed


class Room:
    """Lives on the web server's event loop, so nothing here needs a lock."""

    def __init__(self, node: WatchNode, listed: Sequence[str], where: str) -> None:
        """`listed` are the rigs of a lab file, and `where` says how far ROS looks."""
        self._node, self._listed, self.where = node, listed, where
        self.reports: dict[str, RigReport] = {}
        self._feeds: dict[str, Feed] = {}
        self._wanted_at: dict[str, float] = {}

    @property
    def namespaces(self) -> list[str]:
        """The rigs of the lab file, and then any others."""
        return list(dict.fromkeys([*self._listed, *self.reports]))

    async def run(self) -> None:
        """Keep up with ROS until cancelled. Were an error to end this, every page would freeze and look live."""
        surveyed, logged = 0.0, ""
        while True:
            try:
                if (now := time.monotonic()) - surveyed >= _SURVEY:
                    surveyed = now
                    self._survey(now)
                self._node.catch_up(_BUDGET)
            except Exception as error:
                if repr(error) != logged:
                    logged = repr(error)
                    _log.exception("Something that came from ROS could not be handled, and is left out.")
            await asyncio.sleep(_TICK)

    def _survey(self, now: float) -> None:
        self.reports = self._node.rigs()
        for namespace, report in self.reports.items():
            # Only its measurements tell whether a plant with no diagnostics lives.
            if len(self.reports) <= _FEW or report.plant is None:
                self.feed(namespace)
        for namespace in [name for name, at in self._wanted_at.items() if now - at > _LINGER]:
            del self._feeds[namespace], self._wanted_at[namespace]
            self._node.unwatch(namespace)

    def feed(self, namespace: str) -> Feed:
        """A rig's feed. Asking keeps it alive; an address that names no rig subscribes to nothing."""
        if namespace not in self._feeds:
            if namespace not in self.reports:
                return Feed()
            self._feeds[namespace] = feed = Feed()
            self._node.watch(namespace, feed.take_signal, feed.take_settings)
        self._wanted_at[namespace] = time.monotonic()
        return self._feeds[namespace]

    def state(self, namespace: str) -> str:
        """The plant's state; "missing" for a rig that is not there, and "silent" for one whose data is old."""
        if namespace not in self.reports:
            return "missing"
        report, feed = self.reports[namespace], self._feeds.get(namespace)
        return feed.plant_state() if report.plant is None and feed else report.state

    def problems(self, namespace: str) -> list[str]:
        """What a rig's nodes complain of. That its plant is another program's, and so does not report, is no fault."""
        report = self.reports.get(namespace)
        return [problem for problem in report.problems if problem != NO_PLANT] if report else []

    async def trigger(self, namespace: str, service: str) -> Answer:
        """Ask a plant to `stop` or `resume`."""
        answers = asyncio.Queue[Answer]()
        self._node.trigger(namespace, service, answers.put_nowait)
        return await answers.get()

    async def change(self, namespace: str, changes: Mapping[str, Any]) -> Answer:
        """Change a rig's settings by dotted key."""
        answers = asyncio.Queue[Answer]()
        self._node.change(namespace, changes, answers.put_nowait)
        return await answers.get()
