"""TOML and dotted keys, their schema, and their faults in words."""
