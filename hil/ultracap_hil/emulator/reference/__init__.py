"""The engine that is all rp2040py: slow, but it needs no compiler, and the other is held to it."""
