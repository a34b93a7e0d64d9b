"""Running a grid of methods over problems, and storing the runs."""
