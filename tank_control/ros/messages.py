"""The unit of a message's stamp."""

from tank_control.recording.bags.cdr import NANOSECONDS

__all__ = ["NANOSECONDS"]
