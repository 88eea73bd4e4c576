"""Where the search runs: the order of the work, its deadline, and the worker processes."""
