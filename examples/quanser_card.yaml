format: 1
description: One Quanser tank on its own DAQ card, by the class beside this file; not tried on the card
rig: quanser_single
period: 0.5
controller: {type: pi}
hardware:
  protocol: "quanser_card:QuanserCard"
  device: {board: q2_usb}
  sensors:
    tank1: {channel: 0, scale: 6.1 cm}   # for each volt; a first guess, which "tankctl calibrate" replaces
  pumps:
    pump1: {channel: 0, scale: 3}        # the amplifier's gain: check its switch
