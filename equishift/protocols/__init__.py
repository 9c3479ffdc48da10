"""Protocols: the methods that design them, one file each, and the driver that scores them."""
