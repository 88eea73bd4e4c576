"""What the controller hears from stations, and the orders that it gives them."""
