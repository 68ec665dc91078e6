"""The server's answer to the Stop button, which `stop.js` shows."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from tank_control.dashboard.room import Room
from tank_control.dashboard.wording import rig_name


def refusal(message: str) -> dict[str, Any]:
    """The answer where no plant was asked."""
    return {"rigs": {}, "message": message, "ticket": 0}


async def stop_rigs(room: Room, namespaces: Sequence[str]) -> dict[str, Any]:
    """Ask all the plants at once. Each gets its `name`, its `failure` to confirm, and any `note` from it."""
    answers = await asyncio.gather(*(room.stop(namespace) for namespace in namespaces))
    rigs = {}
    for namespace, answer in zip(namespaces, answers, strict=True):
        status = room.status(namespace)
        if not answer.ok and status.over and status.simulated:
            continue
        text = answer.text.rstrip(".")
        rigs[namespace] = {
            "name": rig_name(namespace),
            "failure": "" if answer.ok else text or "the plant refused",
            "note": text if answer.ok and text != "stopped" else "",
        }
    if not rigs:
        return refusal("No rig is running, so nothing was stopped.")
    return {"rigs": rigs, "message": "", "ticket": time.monotonic()}
