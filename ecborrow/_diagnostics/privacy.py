"""Of fewer patients than these, a figure would all but show one patient's value."""

FEWEST_AVERAGED = 5
# A quartile is one patient's value, and among few it is next to the most extreme.
FEWEST_RANKED = 20
