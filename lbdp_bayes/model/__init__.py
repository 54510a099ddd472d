"""What is assumed. Internal: the public names are in `lbdp_bayes`."""
