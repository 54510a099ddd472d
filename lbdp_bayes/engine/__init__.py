"""How a model is sampled. Internal: the public names are in `lbdp_bayes`."""
