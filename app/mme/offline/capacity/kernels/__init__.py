"""The compiled loops of the search under capacities."""
