"""One atom on a grid: its axes, its lowest states, and the region that they fill."""
