"""What a file holds, and the lines of a scenario that would use it."""
