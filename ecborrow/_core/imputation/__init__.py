"""Models that predict one group's missing outcomes, with their influence."""
