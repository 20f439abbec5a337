"""The limit by the age at which immigrants arrive."""
