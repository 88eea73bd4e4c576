"""The copies that a station holds, and how they get onto its disk."""
