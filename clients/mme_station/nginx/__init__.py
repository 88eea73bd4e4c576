"""`mme-station nginx`: stock nginx faces the users, and this process, its agent, decides beside it.

nginx serves hits from its cache without asking. It passes every other request to the agent, which names a
neighbour or the origin for nginx to relay from, or answers itself. Only the agent puts copies into the cache,
so that one set of rules holds for both kinds of station.
"""
