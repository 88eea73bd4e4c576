"""One router for each resource, with its bodies and replies."""
