"""Streams with `latest`, in which each Kafka key has one live point.

A summary cannot forget a point. So a partition keeps its `LivePoints` whole, and a summary is built
from them for each snapshot. `updates` turns decoded records into changes, `parts` is the stored
form, and `keyed` makes the records that publishing sends.
"""
