"""The stored format: its variables, writing and opening files, and earlier formats."""
