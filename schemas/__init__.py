"""Requests and responses, and their translation to and from the library's objects."""
