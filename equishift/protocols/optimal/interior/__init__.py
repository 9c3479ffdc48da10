"""The interior-point method that solves the finite problem, and its banded linear algebra."""
