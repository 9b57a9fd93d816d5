"""A seeded search for sequences of events that break one of the invariants."""
