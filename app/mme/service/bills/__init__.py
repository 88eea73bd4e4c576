"""Periods as they are billed: their accounts, their closing on time, and the bills that are kept."""
