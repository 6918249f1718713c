"""Kafka as the worker, the solver and the command line share it."""
