"""The policy `value`: keep the copies that save the network most for their size."""
