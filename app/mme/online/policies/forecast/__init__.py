"""The policy `forecast`: it buys the copies that are expected to pay before the period ends."""
