"""Studies made of many solves: convergence, basis optimisation and scans."""
