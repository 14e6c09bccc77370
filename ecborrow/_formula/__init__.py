"""R's formula language: tokens, expressions, terms, functions and matrices."""
