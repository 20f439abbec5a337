"""Records to the checked table that a request asks for."""
