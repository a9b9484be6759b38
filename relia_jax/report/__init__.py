"""Plots and the HTML report. Every plot function takes `ax=` and returns matplotlib axes."""
