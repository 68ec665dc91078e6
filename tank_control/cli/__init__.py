"""`tankctl`, one file a command."""
