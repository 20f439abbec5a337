"""Scenario to arrays, through the Numba kernel, to a Dataset."""
