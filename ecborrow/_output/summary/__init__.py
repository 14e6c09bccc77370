"""The summary, in four formats."""
