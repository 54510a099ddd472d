"""The law as PyMC distributions. Internal: the public names are in `lbdp_bayes`."""
