"""The commands that work on a running controller, through the SDK."""
