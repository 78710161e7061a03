"""The history of sessions, in SQLite.

`history_exporter` follows the sessions, and `writer` saves them through `store` on its own thread.
`reading`, `ranking`, `incidents` and `notes` answer questions from the file.
"""
