"""The published figures of the five papers, each beside popstep's."""
