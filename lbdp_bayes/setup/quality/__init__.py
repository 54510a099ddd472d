"""Which calls are real clones, and which samples are suspect. This is weighed before the fit."""
