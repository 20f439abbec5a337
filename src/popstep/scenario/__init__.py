"""The Scenario: its keys, its tables on one grid, its levels and its ensemble."""
