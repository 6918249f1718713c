"""The processes of a deployment, and the faults that can befall them."""

import math
import signal
import time
from contextlib import contextmanager

from tests.support.governed import acl, add_acls, remove_acls
from tests.support.processes import eventually


class Fleet:
    """Between faults there is a broker, a solver and at least one worker, ready or not."""

    def __init__(self, deployment, brokers, random):
        self._deployment = deployment
        #: Another stream of the same processes, whose troubles must stay its own.
        self._neighbour = deployment.add_neighbour(partitions=1, effort="quick")
        self._brokers = brokers
        self._random = random
        self._partitions = deployment.stream.partitions
        self._start = deployment.start
        self.workers = [self._start("worker")]
        self.solver = self._start("solver")

    def kill_worker(self):
        self._replace(signal.SIGKILL)

    def terminate_worker(self):
        self._replace(signal.SIGTERM)

    def freeze_worker_until_evicted(self):
        self._scale(2)
        frozen, other = self._random.sample(self.workers, 2)
        self._pause()
        frozen.process.send_signal(signal.SIGSTOP)
        other.until(lambda: self._held(other) == self._partitions, "the eviction")
        self._pause()
        frozen.process.send_signal(signal.SIGCONT)

    def one_three_one_workers(self):
        self._shrink(1)
        self._scale(3)
        self._shrink(1)

    def partition_there_and_back(self):
        self._scale(1)
        self._scale(2)
        self._pause()
        self._stop(self.workers[-1], self._either_signal())

    def more_workers_than_partitions(self):
        self._scale(self._partitions + 1)
        self._shrink(2)

    def restart_solver(self):
        self.solver.ready().stop(self._either_signal())
        self.solver = self._start("solver")

    def two_solvers(self):
        """The second takes over, and must not be behind what the first had seen."""
        first, self.solver = self.solver, self._start("solver")
        seen = first.ready().get(self._deployment.route).json()["points"]
        self.solver.until(
            lambda: self.solver.get(self._deployment.route).json().get("points", -1) >= seen,
            "the second solver",
        )
        assert first.stop() == 0

    def restart_broker(self):
        self._brokers.stop(how=self._either_signal())
        self._brokers.start()

    def forbid_the_group(self):
        with self._forbidden("Read", "GROUP", self._deployment.group):
            self._deployment.await_stop(self.solver, "Read on the group")

    def forbid_a_topic(self):
        topics = self._deployment.topics
        choices = [("Read", topics.source), ("Read", topics.changelog), ("Write", topics.changelog)]
        operation, topic = self._random.choice(choices)
        with self._forbidden(operation, "TOPIC", topic):
            self._deployment.await_stop(self.solver, f"{operation} on the topic {topic};")

    def forbid_the_rejects(self):
        """The stream stops only if a bad point happens to come."""
        with self._forbidden("Write", "TOPIC", self._deployment.topics.rejected):
            time.sleep(self._random.uniform(1, 4))

    def change_a_record_limit(self):
        topics = self._deployment.topics
        for topic in (*topics.saves, topics.rejected):
            limit = self._random.choice([2**12, 2**14, 2**20])
            self._deployment.set_topic_config(topic, "max.message.bytes", limit)

    def delete_the_neighbours_source(self):
        self._neighbour.delete_topic(self._neighbour.name)
        self._expect_neighbour_stopped("does not exist any more")

    def truncate_the_neighbours_log(self):
        neighbour = self._neighbour
        for _ in range(2):
            neighbour.publish(10)
        neighbour.check(self.solver.ready())
        self._brokers.truncate(len(neighbour.points) - 10, neighbour.name)
        neighbour.reconnect()
        neighbour.publish(self._random.choice([5, 20]))
        self._expect_neighbour_stopped("has lost records")

    def damage_the_neighbours_checkpoint(self):
        self._neighbour.publish(10)
        self._neighbour.check(self.solver.ready())
        self._shrink(0)
        self._neighbour.damage_checkpoint()
        self.workers.append(self._start("worker"))
        self._expect_neighbour_stopped("is damaged")

    FAULTS = (
        kill_worker,
        terminate_worker,
        freeze_worker_until_evicted,
        one_three_one_workers,
        partition_there_and_back,
        more_workers_than_partitions,
        restart_solver,
        two_solvers,
        restart_broker,
        forbid_the_group,
        forbid_a_topic,
        forbid_the_rejects,
        change_a_record_limit,
        delete_the_neighbours_source,
        truncate_the_neighbours_log,
        damage_the_neighbours_checkpoint,
    )

    def settle(self):
        """Wait until the workers share the partitions evenly."""
        most = math.ceil(self._partitions / len(self.workers))

        def even():
            held = [self._held(worker.ready()) for worker in self.workers]
            return sum(held) == self._partitions and max(held) <= most

        eventually(even, "an even share of the partitions")

    def _held(self, worker):
        return worker.metric("kcenter_worker_partitions", stream=self._deployment.name)

    @contextmanager
    def _forbidden(self, operation, kind, name):
        denial = [acl("*", operation, kind, name, "DENY")]
        add_acls(self._deployment.admin, denial)
        yield
        remove_acls(self._deployment.admin, denial)
        self._deployment.await_ok(self.solver)

    def _expect_neighbour_stopped(self, cause):
        """The other stream must catch up meanwhile. Then the neighbour gets a new topic."""
        neighbour, route = self._neighbour, self._deployment.route
        neighbour.await_stop(self.solver, cause)
        fresh = self.solver.ready().get(f"{route}/solution", fresh=True, effort="quick")
        assert fresh.is_success, fresh.text
        if neighbour.has_topic(neighbour.name):
            neighbour.delete_topic(neighbour.name)
        neighbour.create_topic(neighbour.name)
        neighbour.points.clear()
        neighbour.reconnect()
        neighbour.await_ok(self.solver)

    def _replace(self, how):
        victim = self._random.choice(self.workers)
        self.workers.append(self._start("worker"))
        # Long enough that the new worker's rebalance may be under way, or over.
        time.sleep(self._random.uniform(0, 2))
        self._stop(victim, how)

    def _scale(self, count):
        self._shrink(count)
        self.workers += [self._start("worker") for _ in range(count - len(self.workers))]
        self.settle()

    def _shrink(self, count):
        while len(self.workers) > count:
            self._stop(self._random.choice(self.workers), signal.SIGTERM)

    def _stop(self, worker, how):
        worker.until(lambda: worker.url, "its signal handlers")
        self.workers.remove(worker)
        assert worker.stop(how) == (0 if how == signal.SIGTERM else -how), worker.output

    def _either_signal(self):
        return self._random.choice([signal.SIGTERM, signal.SIGKILL])

    def _pause(self):
        time.sleep(self._random.random())
