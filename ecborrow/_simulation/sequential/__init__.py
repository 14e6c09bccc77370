"""Trials that are cut at their looks, and may stop early."""
