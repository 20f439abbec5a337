"""The inputs as the numerical model: a module for each process. Start at `assemble.py`."""
