"""The user's frame, and each column's type and label."""
