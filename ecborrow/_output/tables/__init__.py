"""Tables of text, and their layout in four formats."""
