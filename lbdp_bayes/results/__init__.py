"""The fitted object. Internal: the public names are in `lbdp_bayes`."""
