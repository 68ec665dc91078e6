"""Trying each switch by hand, which checks its wiring and finds its threshold. No pump runs."""

from tank_control.errors import RunError
from tank_control.hardware.addresses import Address, family_of
from tank_control.hardware.calibration.dialogue import Dialogue, idle, reading
from tank_control.hardware.link import Link

_SETTLING = 0.3  # s for the device to forget that the switch was open before
_CLEARLY_LOWER = 0.5  # an open switch gives at most this share of a closed one's value


def try_switch(switch: Address, link: Link, dialogue: Dialogue) -> dict[str, float]:
    """The keys to save for it: its `threshold`, on a device that takes one."""
    name = switch.name
    closed = _value_after(f"\n{name}: leave it at rest, with its float down or its button out.", name, link, dialogue)
    opened = _value_after("Now lift the float or press the button, and keep it so.", name, link, dialogue)
    readings = f"{name} read {closed:g} at rest and {opened:g} when worked"
    if closed <= _CLEARLY_LOWER * opened and opened > 0:
        raise RunError(f"{readings}, so a broken wire would go unseen. Use its normally closed contact.")
    if not (closed > 0 and opened <= _CLEARLY_LOWER * closed):
        raise RunError(f"{readings}. Check its wires, its resistor to ground, and {switch.key}.")
    if family_of(switch.settings) != "firmware":
        dialogue.say(f"{readings}, as it should.")
        return {"threshold": float(f"{(closed + max(opened, 0)) / 2:.4g}")}
    if name not in link.open_switches or closed <= switch.format.highest / 2:
        raise RunError(f"{readings}, but the firmware's threshold is half of its supply. Wire it to 5 V.")
    dialogue.say(f"{readings}, as it should.")
    return {}


def _value_after(instruction: str, name: str, link: Link, dialogue: Dialogue) -> float:
    dialogue.ask(f"{instruction} Then press Enter:")
    reading(link)
    idle(link, _SETTLING)
    reading(link)
    return link.switch_values[name]
