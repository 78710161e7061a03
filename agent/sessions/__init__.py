"""Every session on a host, with its alerts and its statistics."""
