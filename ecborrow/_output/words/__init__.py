"""Numbers and names as sentences, alike wherever they are shown."""
