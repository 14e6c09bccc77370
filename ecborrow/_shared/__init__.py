"""The checks, phrases and records that every layer uses."""
