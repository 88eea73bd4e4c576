"""The store that several replicas share: one Valkey server, or a cluster."""
