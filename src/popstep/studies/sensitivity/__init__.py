"""The limit's derivatives."""
