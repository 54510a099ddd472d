"""The birth-death law on bare arrays. Internal: the public names are in `lbdp_bayes`."""
