"""The configuration: its keys, and how they are gathered."""
