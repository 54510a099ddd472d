"""From a table, through candidates for each role, to one reading. Only this weighs evidence."""
