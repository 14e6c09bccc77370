"""These modules import matplotlib, so import each where it is first needed."""
