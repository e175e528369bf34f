"""Time evolution with drives, traps for single internal states, and channels."""
