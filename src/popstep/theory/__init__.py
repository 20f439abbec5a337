"""Closed forms and the renewal equation. Nothing here imports the engine."""
