"""Each session, kept in SQLite: `keeper` listens, `writer` and `store` save, `reading` answers."""
