"""Scenarios, the runner that repeats a plan on them, and questions of design."""
