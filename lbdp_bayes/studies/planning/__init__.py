"""Planning a trial from a pilot: its power by approximation, and a check by full fits."""
