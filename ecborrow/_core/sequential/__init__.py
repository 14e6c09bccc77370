"""Interim looks: when they come, and the boundaries that spend the error."""
