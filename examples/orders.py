"""Stands in for a shop that writes its orders to Kafka. It knows nothing of kcenter.

Each run sends 5,000 invented orders from around the towns in towns.csv, and ten of them have no
position. docs/tutorials/stream.md uses it.
"""

import argparse
import asyncio
import csv
import json
import random
import uuid
from pathlib import Path

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

ORDERS = 5000
ORDERS_FOR_EACH_BAD_ONE = 500
SPREAD_DEGREES = 0.15


def orders():
    with Path(__file__).with_name("towns.csv").open(encoding="utf-8") as file:
        towns = list(csv.DictReader(file))
    for number in range(ORDERS):
        town = random.choice(towns)
        order = {"order": uuid.uuid4().hex[:8], "name": town["town"], "items": random.randint(1, 5)}
        if number % ORDERS_FOR_EACH_BAD_ONE:
            order["lat"] = round(random.gauss(float(town["latitude"]), SPREAD_DEGREES), 4)
            order["lon"] = round(random.gauss(float(town["longitude"]), SPREAD_DEGREES), 4)
        yield order


async def send(bootstrap, topic):
    admin = AIOKafkaAdminClient(bootstrap_servers=bootstrap)
    await admin.start()
    try:
        if topic not in await admin.list_topics():
            await admin.create_topics([NewTopic(topic, num_partitions=2, replication_factor=1)])
    finally:
        await admin.close()
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True) as producer:
        sent = [await producer.send(topic, json.dumps(order).encode()) for order in orders()]
        await asyncio.gather(*sent)
    print(f"Sent {len(sent):,} orders to {topic}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bootstrap", default="127.0.0.1:9092")
    parser.add_argument("--topic", default="shop.orders")
    asyncio.run(send(**vars(parser.parse_args())))
