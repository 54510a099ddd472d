"""The hierarchical model and its sampling. Internal: the public names are in `lbdp_bayes`."""
