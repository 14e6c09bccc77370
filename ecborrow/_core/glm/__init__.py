"""A GLM solver that detects rank deficiency and separation."""
