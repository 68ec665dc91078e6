"""Every rig in reach, as all open pages share it."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tank_control.dashboard.feed import Feed
from tank_control.dashboard.status import Status, status_of
from tank_control.operator.console import Answer
from tank_control.operator.reports import RigReport
from tank_control.operator.watch import WatchNode

_log = logging.getLogger(__name__)
_TICK = 0.1  # s between looks at ROS
_BUDGET = 0.04  # s that one look may take
_SURVEY_INTERVAL = 0.5  # s between looks at what the rigs have reported
_SETTLING = 1.5  # s for which a confirmed request may take to show in the rig's reports
_FEW_RIGS = 4  # so few are all listened to, and so have a history when their page opens
_LINGER = 120.0  # s for which a rig is listened to after its last page closed


def _natural_order(name: str) -> list[tuple[int, str]]:
    """A key that sorts bench2 before bench10."""
    return [(len(digits), digits) if digits else (0, text) for digits, text in re.findall(r"0*(\d+)|(\D+)", name)]


class Room:
    """Lives on the web server's event loop, so nothing here needs a lock."""

    def __init__(self, node: WatchNode, listed: Sequence[str], where: str) -> None:
        """`listed` are the rigs of a lab file, and `where` says how far ROS looks."""
        self._node = node
        self._listed = listed
        self.where = where
        self.namespaces: list[str] = sorted(listed, key=_natural_order)
        self.surveyed_at = 0.0  # like all times here, on the monotonic clock
        self._statuses: dict[str, Status] = {}
        self._stopped_at: dict[str, float] = {}  # when each rig's newest stop was asked for or noticed
        self._feeds: dict[str, Feed] = {}
        self._wanted_at: dict[str, float] = {}

    async def run(self) -> None:
        """Keep up with ROS until cancelled, whatever arrives."""
        logged = ""
        while True:
            try:
                if time.monotonic() - self.surveyed_at >= _SURVEY_INTERVAL:
                    self._survey()
                self._node.catch_up(_BUDGET)
            except Exception as error:
                if repr(error) != logged:
                    logged = repr(error)
                    _log.exception("Something that came from ROS could not be handled, and is left out.")
            await asyncio.sleep(_TICK)

    def look_again(self) -> None:
        """Take in everything that has arrived, now."""
        self._node.catch_up(_BUDGET)
        self._survey()

    def _survey(self) -> None:
        now = time.monotonic()
        reports = self._node.rigs()
        self.namespaces = sorted({*self._listed, *reports}, key=_natural_order)
        # An open page goes on saying how its run ended.
        statuses = {name: status for name, status in self._statuses.items() if status.over and name in self._feeds}
        for namespace, report in reports.items():
            if len(reports) <= _FEW_RIGS or self._needs_topics(report):
                self._listen(namespace)
            if (feed := self._feeds.get(namespace)) is not None:
                feed.reported_state = report.state if report.plant else None
            status = statuses[namespace] = status_of(report, feed)
            before = self.status(namespace)
            if status.stopped and not (before.stopped and before.stop_mark == status.stop_mark):
                self._stopped_at[namespace] = now
        self._statuses = statuses
        self._stopped_at = {name: at for name, at in self._stopped_at.items() if name in self.namespaces}
        for namespace in [name for name, at in self._wanted_at.items() if now - at > _LINGER]:
            del self._feeds[namespace], self._wanted_at[namespace]
            self._node.unwatch(namespace)
        self.surveyed_at = now

    def _needs_topics(self, report: RigReport) -> bool:
        """Whether the diagnostics do not tell enough, or the feed holds a tuning to go back to."""
        feed = self._feeds.get(report.namespace)
        if feed is not None and feed.loop_is_open and feed.closed_loop is not None:
            return True
        return report.plant is None or report.state == "timed_out"

    def _listen(self, namespace: str) -> None:
        if namespace not in self._feeds:
            feed = Feed()
            self._node.watch(namespace, feed.take_signal, feed.take_settings)
            self._feeds[namespace] = feed
        self._wanted_at[namespace] = time.monotonic()

    def feed(self, namespace: str) -> Feed:
        """A rig's feed. Asking keeps it alive; an address that names no rig subscribes to nothing."""
        if namespace not in self._feeds and namespace not in self._statuses:
            return Feed()
        self._listen(namespace)
        return self._feeds[namespace]

    def status(self, namespace: str) -> Status:
        """A rig's present state."""
        return self._statuses.get(namespace) or Status()

    async def stop(self, namespace: str) -> Answer:
        """Ask a plant to stop. Every Resume that was pressed before now is void."""
        self._stopped_at[namespace] = time.monotonic()
        answer = await self._ask(self._node.trigger, namespace, "stop")
        if answer.ok:
            await self._settle(lambda: self.status(namespace).stopped)
        return answer

    async def resume(self, namespace: str, seen_at: float) -> Answer:
        """Ask a plant to resume, unless it was stopped after `seen_at`, the time of what the visitor saw."""
        if self._stopped_at.get(namespace, 0.0) > seen_at:
            return Answer(False, "it was stopped after you pressed Resume", refused=True)
        answer = await self._ask(self._node.trigger, namespace, "resume")
        if answer.ok:
            await self._settle(lambda: not self.status(namespace).stopped)
        return answer

    async def change(self, namespace: str, changes: Mapping[str, Any]) -> Answer:
        """Change a rig's settings by dotted key. On success the rig's feed has the new ones."""
        feed = self.feed(namespace)
        revision = feed.revision
        answer = await self._ask(self._node.change, namespace, changes)
        if answer.ok:
            await self._settle(lambda: feed.revision != revision)
        return answer

    async def _ask(self, call: Callable[..., None], *arguments: Any) -> Answer:
        answers = asyncio.Queue[Answer]()
        call(*arguments, answers.put_nowait)
        return await answers.get()

    async def _settle(self, shows: Callable[[], bool]) -> None:
        """Wait for a rig's reports to catch up with its answer, so that no page shows one without the other."""
        answered_at = time.monotonic()
        while True:
            if time.monotonic() - self.surveyed_at > _TICK / 2:  # once for all the rigs that wait together
                self._survey()
            if shows() or time.monotonic() - answered_at > _SETTLING:
                return
            await asyncio.sleep(_TICK)
