"""From a call to its durable answer: group commit, shards, and idempotency keys."""
