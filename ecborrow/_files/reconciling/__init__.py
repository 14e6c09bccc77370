"""Read each column alike in every file, in the way that the plan uses it."""
