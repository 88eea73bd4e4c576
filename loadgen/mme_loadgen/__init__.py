"""The load generator: `workloads` makes traffic, `simulation` runs it in process, and `replay` over HTTP."""
