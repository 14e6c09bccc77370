"""The statsmodels-like face: short methods that call the layers below it."""
