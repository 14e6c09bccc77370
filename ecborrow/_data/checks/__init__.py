"""Errors and warnings about the patients as a whole."""
