"""The conditions that choose rows."""
