"""Each endpoint's sentences, apart from its statistics."""
