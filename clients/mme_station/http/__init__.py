"""HTTP itself, with no knowledge of the controller or the disk."""
