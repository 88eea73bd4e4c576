"""What changes the tables besides requests: terms and sizes, preheats, releases, purges and failures."""
