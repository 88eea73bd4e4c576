"""The base-station emulator and its origin, behind the `mme-station` command. Nothing here is public."""
