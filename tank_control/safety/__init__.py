"""The rules that keep the floor dry: one piece of code for the simulator, the hardware and the offline loop."""
