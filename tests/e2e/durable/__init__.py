"""Cases that every durable broker must pass."""
