"""Intervals, tests and resampling: functions of a study and its fit."""
