"""The HTTP interface: guards, routes, schemas and the dashboard. Its contract is HTTP, not these modules."""
