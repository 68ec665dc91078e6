"""What a player sends to live nodes: a run's measurements, and the set points that an operator gave."""

from collections.abc import Iterator
from dataclasses import dataclass

from tank_control.arrays import Array
from tank_control.recording.bags.bag import Bag, Run
from tank_control.recording.bags.recorded_settings import RecordedSettings, json_object
from tank_control.recording.bags.samples import samples
from tank_control.signals import Measurement


@dataclass(slots=True)
class Cue:
    """One step. Its `set_point` is given where an operator's began to hold."""

    measurement: Measurement
    set_point: Array | None = None


def cues(bag: Bag, run: Run) -> Iterator[Cue]:
    """A set point is taken from the reference that first followed it, since its own message has no step."""
    settings = RecordedSettings(bag, run)
    followed = None  # the sender and the revision of the last reference
    for sample in samples(bag.steps([run])):
        cue = Cue(sample.measurement)
        reference = sample.reference
        if reference is not None and (reference.sender, reference.revision) != followed:
            followed = reference.sender, reference.revision
            retuned = settings.find("reference", *followed) if reference.revision else None
            if retuned and json_object(retuned.resolved).get("reference.type") == "constant":
                cue.set_point = reference.requested
        yield cue
