"""From frames and formulas to one checked study of arrays and labels."""
