"""A fitted model at other times, on arrays of draws. Internal: see `Fit.predict`."""
