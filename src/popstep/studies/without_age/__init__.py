"""Models that take totals and not a scenario: two origins, pooled populations, exchange."""
