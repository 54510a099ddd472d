"""Plots and the HTML report. The public names are in `lbdp_bayes` and `lbdp_bayes.plots`."""
