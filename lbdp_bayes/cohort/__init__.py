"""The `Cohort`, and its arrays. Internal: the public names are in `lbdp_bayes`."""
