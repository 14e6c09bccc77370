"""The statistics, on arrays alone: no frames, formulas or printing."""
