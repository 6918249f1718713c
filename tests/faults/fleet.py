"""The processes of a deployment, and the faults that can befall them."""

import math
import signal
import time

from tests.support.processes import eventually


class Fleet:
    """Between faults there is a broker, a solver and at least one worker, ready or not."""

    def __init__(self, deployment, brokers, random):
        self._deployment = deployment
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
        other.until(lambda: other.partitions == self._partitions, "the eviction")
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
    )

    def settle(self):
        """Wait until the workers share the partitions evenly."""
        most = math.ceil(self._partitions / len(self.workers))

        def even():
            held = [worker.ready().partitions for worker in self.workers]
            return sum(held) == self._partitions and max(held) <= most

        eventually(even, "an even share of the partitions")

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
