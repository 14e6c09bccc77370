"""Balance and plots: functions of a study and its fit.

The modules whose names end in `_plot` import matplotlib, as do `figure`, `lettering`
and `ticks`. Import them where a plot is first asked for.
"""
