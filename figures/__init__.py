"""The four figures of Forte & Vural, *Iterative control strategies for non-linear systems*.

Each figure's module has `fetch(client)`, which takes all its numbers from the HTTP API, and `draw(numbers)`.
"""
