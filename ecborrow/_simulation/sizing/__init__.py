"""The trial size that gives a wanted power."""
