"""Making a whole bag out of what can be read of another."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from tank_control.errors import InputError, RunError
from tank_control.progress import Progress
from tank_control.recording.bags import metadata
from tank_control.recording.bags.definitions import KINDS
from tank_control.recording.bags.entries import Findings, Topic
from tank_control.recording.bags.storage import Storage
from tank_control.recording.bags.writer import BagWriter


@cache
def _rewritten(topic: Topic) -> Topic:
    """The topic as this recorder describes it. Old bags lack the definitions, and the rig's are known."""
    topic = replace(topic, qos=metadata.at_version_8(topic.qos))
    kind = next((kind for kind in KINDS if kind.type == topic.type and topic.hash in ("", kind.hash)), None)
    if kind is None or topic.definition:
        return topic
    return replace(topic, hash=kind.hash, definition=kind.definition.encode(), definition_encoding="ros2msg")


def recover(storage: Storage, folder: Path) -> tuple[int, Findings]:
    """Copy every message of every topic into a new bag. Returns how many, and what was wrong with the old one."""
    if folder.resolve() == storage.files[0].parent.resolve():
        raise InputError("is the bag itself, which is never changed. Choose a new folder.", source=str(folder))
    findings = Findings()
    if next(storage.entries(findings), None) is None:
        faults = "".join(f" {fault}." for fault in (*findings.cut, *findings.damaged))
        raise RunError(f"{storage.path}: not one message can be read.{faults}")
    findings = Findings()
    try:
        with BagWriter(folder) as writer, Progress(f"Recovering {storage.path.name}", None, "messages") as progress:
            for done, (topic, time, data) in enumerate(storage.entries(findings)):
                writer.add(_rewritten(topic), max(time, 0), data)
                progress.update(done)
            for topic in findings.topics.values():
                writer.declare(_rewritten(topic))
    except OSError as error:
        raise RunError(f"{folder}: cannot be written: {error.strerror}. Choose another place with --out.") from None
    return writer.count, findings
