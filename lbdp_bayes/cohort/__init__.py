"""A user's table to a validated `Cohort`. Internal: the public names are in `lbdp_bayes`."""
