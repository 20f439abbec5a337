"""`verify`: a stored result against theory."""
