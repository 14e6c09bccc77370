"""A time to an event, and the measures that compare arms on it."""
