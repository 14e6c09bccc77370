"""The usual analyses of the trial alone, through statsmodels."""
