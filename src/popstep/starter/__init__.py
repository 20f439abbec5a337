"""`new`: a folder to start from."""
