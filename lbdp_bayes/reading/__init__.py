"""A user's files to a `Cohort`. Internal: the public names are in `lbdp_bayes`."""
