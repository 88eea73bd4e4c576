"""The one table reader, and the layouts that it knows."""
