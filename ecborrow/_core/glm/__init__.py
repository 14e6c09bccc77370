"""A GLM solver that is honest about rank and separation."""
