"""The records on disk: written, read back, and audited."""
