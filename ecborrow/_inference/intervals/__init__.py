"""A statistic gives its bounds, and the cap chooses at which critical values."""
