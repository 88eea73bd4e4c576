"""What the controller keeps in a store, and how: the catalog, logs, records and backups."""
