"""Work made of many fits. Internal: the public names are in `lbdp_bayes`."""
