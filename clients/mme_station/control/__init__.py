"""What a station has to do with the controller: decisions, orders and reports."""
