"""How the hierarchy is sampled, and how the clones are drawn given it."""
