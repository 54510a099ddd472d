"""From a reading to the checked, tidy rows of a cohort."""
