"""Each clone's likelihood as a curve over its pace, and the sum that takes the clone out."""
