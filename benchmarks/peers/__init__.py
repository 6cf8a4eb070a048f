"""The same work in other tools. Each module is run by the peers' own Python, and imports nothing of microsim."""
