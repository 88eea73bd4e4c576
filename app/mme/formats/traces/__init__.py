"""From logs, cache traces and demand tables to requests."""
