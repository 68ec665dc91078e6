"""Real rigs on a serial port: the protocols, the sampling loop, an emulator and calibration."""
