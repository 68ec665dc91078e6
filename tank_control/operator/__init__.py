"""Finding, watching and commanding rigs that run."""
