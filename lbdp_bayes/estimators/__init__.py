"""Frequentist estimates of a `Cohort`. Internal: the public names are in `lbdp_bayes`."""
