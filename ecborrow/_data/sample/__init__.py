"""From the patients to the arrays of the core."""
