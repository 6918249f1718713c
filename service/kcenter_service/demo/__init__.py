"""What `kcenter demo` runs.

`cities` and `sunset_stream` are its two streams. `local` runs them through a Kafka, a worker and a
solver of its own, while `compiler` prepares the kernels. `feed` sends the cities to a deployment.
"""
