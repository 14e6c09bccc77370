"""Trials drawn to resemble the user's own external rows."""
