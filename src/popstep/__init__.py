"""Population projections by age, sex and origin, stepped to their limit and checked against theory."""
