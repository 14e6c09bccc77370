"""The same study within each level of a baseline column."""
