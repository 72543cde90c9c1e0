"""Bench protocol 1 over ZeroMQ, from both ends."""
