"""Summaries, reports, JSON and plots, of numbers that other layers compute."""
