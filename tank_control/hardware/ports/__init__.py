"""The lines that carry a protocol's bytes: a serial port, a TCP connection, or the threads round a user's device."""
