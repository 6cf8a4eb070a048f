"""The `people` engine for state models: every person, event by event, in continuous time."""
