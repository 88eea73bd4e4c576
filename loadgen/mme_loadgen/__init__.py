"""The load generator.

The public API is the `__all__` of five modules: `workloads` and `adversary` make networks and traffic,
`simulation` runs them in process, `standings` does so for several policies, and `replay` sends them over
HTTP. Every other module is private.
"""
