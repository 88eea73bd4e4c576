"""Base stations and an origin, behind the `mme-station` command. Nothing here is public.

There are two kinds of station. `emulator` does everything in Python, and `nginx` lets stock nginx carry the
bytes. They differ in who listens for users and in how a copy is laid out on the disk. The rest is shared.
"""
