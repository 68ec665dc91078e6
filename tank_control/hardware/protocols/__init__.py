"""The host's side of each protocol. A driver says what to send and finds the answer; it does no input or output."""
