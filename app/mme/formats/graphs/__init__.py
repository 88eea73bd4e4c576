"""From graph files, edge lists and site lists to a network."""
