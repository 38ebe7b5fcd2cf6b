"""The interface of the paper "Memory Tiering in Python Virtual Machine". See tierd."""
from tierd import end, start

__all__ = ["end", "start"]
