"""From a cohort and the user's options to one frozen `Problem`. Nothing here uses PyMC."""
