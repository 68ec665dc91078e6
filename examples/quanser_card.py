"""A device of your own: the DAQ card of a Quanser rig, through the vendor's `quanser.hardware` package.

NOT TRIED ON THE CARD. Its calls are those of the vendor's own examples, in github.com/quanser/quanser_sdk_examples.
"""

from array import array

import tank_control
from tank_control import setting


class QuanserCard(tank_control.Device):
    """Analogue inputs and outputs, in volts."""

    class Settings(tank_control.Settings):
        board: str = setting("q2_usb", "The type of card, such as q2_usb or q8_usb.")
        number: int = setting(0, "Which card of that type.", ge=0)

    def open(self):
        from quanser.hardware import HIL  # here, so that a PC without it can still simulate the experiment

        self.card = HIL()
        self.card.open(self.settings.board, str(self.settings.number))

    def read(self, channels):
        volts = array("d", [0.0] * len(channels))
        self.card.read_analog(array("i", channels), len(channels), volts)
        return volts

    def write(self, channels, values):
        self.card.write_analog(array("i", channels), len(channels), array("d", values))

    def close(self):
        self.card.close()
