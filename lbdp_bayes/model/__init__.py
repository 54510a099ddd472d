"""What is assumed: the rates, the path and the reads, as equations and as a PyMC model."""
