"""What false calls look like in a table, and which samples are suspect, before any fit."""
