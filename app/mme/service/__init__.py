"""Decide, commit, answer: the controller behind the HTTP routes. Nothing here is public."""
