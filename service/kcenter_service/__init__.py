"""All input and output of kcenter: files, Kafka, HTTP and the command line."""
