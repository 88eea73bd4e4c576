"""Billing periods: their money, their clock, and what outlives a close."""
