"""Cohorts with known truth. Internal: the public names are in `lbdp_bayes`."""
