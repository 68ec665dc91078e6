"""What a bag's data files hold, whatever their storage."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Topic:
    """A topic as rosbag2 describes it. `qos` is the YAML of its offered profiles."""

    name: str
    type: str
    qos: str = ""
    hash: str = ""
    serialization: str = "cdr"
    definition: bytes = field(default=b"", repr=False)
    definition_encoding: str = "ros2msg"


# A message: its topic, the time at which it was recorded in ns, and its bytes.
Entry = tuple[Topic, int, bytes]


@dataclass
class Findings:
    """What a pass over a bag found besides its messages."""

    topics: dict[str, Topic] = field(default_factory=dict)  # also those with no message
    cut: list[str] = field(default_factory=list)  # a sentence for each file that was never finished
    damaged: list[str] = field(default_factory=list)  # a sentence for each thing that is wrong otherwise
