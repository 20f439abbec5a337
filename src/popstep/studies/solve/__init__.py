"""The level that meets a target, or holds an indicator."""
