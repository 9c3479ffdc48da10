"""A move on a mesh, as a finite problem: its unknowns, cost, dynamics and inequalities."""
