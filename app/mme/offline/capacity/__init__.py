"""The optimum when stations have capacities, which tie all contents together in one problem."""
