"""A model's formulas, with their defaults, and what each may use."""
