"""From a `TrapMole` to its states."""
