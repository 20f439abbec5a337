"""The stationary population equivalent."""
