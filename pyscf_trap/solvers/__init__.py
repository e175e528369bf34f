"""The front ends: options, progress, checkpoints, and what to warn of."""
