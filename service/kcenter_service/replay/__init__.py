"""Replay: jobs that read a stream's topic again, for an exact radius and the outliers.

A solver's `ReplayManager` accepts a job, and keeps it in the `JobStore` that all solvers share
through Kafka. Each job runs in a `process` of its own, where `work` hands the core a `TopicSource`.
"""
