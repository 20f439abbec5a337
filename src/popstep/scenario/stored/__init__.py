"""A scenario into a result, and out of it again."""
