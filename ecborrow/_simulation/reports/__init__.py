"""The reports and plots of a design."""
