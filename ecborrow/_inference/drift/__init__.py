"""What a drift in the external outcomes could do to a result."""
