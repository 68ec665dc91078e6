"""Reading what users write: text, YAML and quantities."""
