"""The link to the broker, and the outbox behind it."""
