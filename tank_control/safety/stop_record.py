"""A plant's stop, and the file that makes it outlast the plant's process."""

import contextlib
import json
import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path


@dataclass(frozen=True)
class Stop:
    """Since when a plant has been stopped, and by what."""

    since: datetime
    by_lifecycle: bool = False  # by `deactivate` or `shutdown`, so that `activate` ends it too


def stops_folder() -> Path:
    """Where the stops of real rigs are kept: in the user's state folder, which survives a reboot."""
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not state.is_absolute():
        state = Path(os.path.expanduser("~/.local/state"))  # noqa: PTH111 (it never raises)
    return state / "tank_control" / "stops"


def path_for(namespace: str) -> Path:
    """The file of the real rig that runs in `namespace`, in this process's ROS domain."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0") or "0"
    return stops_folder() / f"domain{domain}{namespace.replace('/', '.').rstrip('.')}.json"


class StopRecord:
    """The stop that holds, if any. A fault of the disk is kept in `problem`, and never raised.

    The file at `path` exists for as long as the stop holds. Without a path, the stop ends with the process.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.stop = _read(path)[0] if path else None
        self.problem = ""  # why the stop that holds is not on the disk
        self._device = ""

    def attach(self, device: str) -> None:
        """Also take over a stop that was stored for the same port or address, under another namespace or domain."""
        self._device = device
        for path in self._others_of_device():
            if (stop := _read(path)[0]) is not None:
                self._strengthen(stop)
        self._write()

    def hold(self, *, by_lifecycle: bool = False) -> None:
        """Begin a stop, unless one holds already."""
        self._strengthen(Stop(datetime.now().astimezone(), by_lifecycle))
        self._write()

    def keep(self) -> None:
        """Store the stop again if that failed, or if its file has been removed."""
        if self.path is not None and self.stop is not None and (self.problem or not os.path.lexists(self.path)):
            self._write()

    def release(self) -> str:
        """End the stop. Returns why a file of it is left, or ""."""
        self.stop = None
        self.problem = ""
        if self.path is None:
            return ""
        try:
            for path in (self.path, *self._others_of_device()):
                if os.path.lexists(path):
                    path.unlink()
                    _sync_folder(path.parent)
        except OSError as error:
            return f"{error.filename}: {error.strerror}"
        return ""

    def _strengthen(self, new: Stop) -> None:
        old = self.stop or new
        self.stop = Stop(min(old.since, new.since), old.by_lifecycle and new.by_lifecycle)

    def _others_of_device(self) -> list[Path]:
        if self.path is None or not self._device:
            return []
        try:
            paths = list(self.path.parent.glob("domain*.json"))
        except OSError:
            return []
        return [path for path in paths if path != self.path and _read(path)[1] == self._device]

    def _write(self) -> None:
        """The file is written in place: one that is empty or cut short still counts as a stop."""
        if self.path is None or self.stop is None:
            return
        content = {"since": self.stop.since.isoformat(), "by_lifecycle": self.stop.by_lifecycle, "device": self._device}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("w", encoding="utf-8") as file:
                file.write(json.dumps(content) + "\n")
                file.flush()
                os.fsync(file.fileno())
            _sync_folder(self.path.parent)
        except OSError as error:
            self.problem = f"{error.filename or self.path}: {error.strerror}"
        else:
            self.problem = ""


def _read(path: Path) -> tuple[Stop | None, str]:
    """The stop in a file, and the device that it is for. Any file counts, whatever it holds."""
    try:
        modified = datetime.fromtimestamp(path.lstat().st_mtime).astimezone()
    except OSError:
        return None, ""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        since = datetime.fromisoformat(content["since"]).astimezone()
        return Stop(since, content["by_lifecycle"] is True), str(content["device"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return Stop(modified), ""


def _sync_folder(folder: Path) -> None:
    """Make a new or removed name survive a power cut, on the file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
