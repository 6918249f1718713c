"""A cluster with ACLs, OAuth, short SASL sessions and a policy on topics.

The ACLs are read from the manual, so that exactly those are tested.
"""

import json
import re
import time
from pathlib import Path

import pytest

from tests.support.deployment import Deployment
from tests.support.governed import (
    SECRET,
    SESSION_SECONDS,
    acl,
    add_acls,
    governed_broker,
    remove_acls,
)
from tests.support.processes import eventually

MANUAL = Path(__file__).parents[2] / "docs" / "shared-cluster.md"


class Tenant(Deployment):
    """A deployment whose worker and solver each log in as a principal of their own."""

    def __init__(self, broker, directory, **stream):
        super().__init__(broker.open, directory, effort="quick", **stream)
        self.broker = broker
        self.login = {"session_timeout": 10, "oauth_client_secret": SECRET, "oauth_scope": "kafka"}

    def start(self, *arguments, role=None):
        keys = {
            "bootstrap": self.broker.oauth,
            "security_protocol": "SASL_PLAINTEXT",
            "sasl_mechanism": "OAUTHBEARER",
            "oauth_token_url": f"{self.broker.tokens.url}/token",
            "oauth_client_id": self.principal(role or arguments[0]),
        }
        lines = "".join(
            f"{key} = {json.dumps(each)}\n" for key, each in (keys | self.login).items()
        )
        config = self.config.with_suffix(f".{len(self.commands)}.toml")
        config.write_text(self.config.read_text().replace(self._kafka, lines))
        return super().start(*arguments, config=config)

    def principal(self, role):
        return f"{self.name}.{role}"

    def acl(self, role, operation, name, kind="TOPIC"):
        return acl(self.principal(role), operation, kind, name)

    def documented_acls(self, heading):
        """Those in the manual's table under `heading`, each with its role."""
        table = MANUAL.read_text().split(f"# {heading}\n")[1].split("\n#")[0]
        rows = re.findall(r"^\| (topic|group) `(\S+)` \|(.*)\|(.*)\|$", table, re.MULTILINE)
        names = {"TOPIC": self.name, "GROUP": self.group, "STREAM": self.name}
        return [
            (role, self.acl(role, each, re.sub("|".join(names), lambda m: names[m[0]], name), kind))
            for kind, name, *cells in rows
            for role, cell in zip(("worker", "solver"), cells, strict=True)
            for each in re.findall(r"[A-Z]\w+", cell)
        ]

    def grant(self, heading):
        add_acls(self.admin, [each for _, each in self.documented_acls(heading)])

    def create_every_topic(self, **config):
        self.create_topic(self.name, self.stream.partitions)
        for name in self.topics.saves:
            self.create_topic(name, self.stream.partitions, cleanup_policy="compact", **config)
        for name in (f"{self.group}-replays", f"{self.group}-claims", self.topics.centers):
            self.create_topic(name, cleanup_policy="compact", **config)
        self.create_topic(self.topics.resets)
        self.create_topic(self.topics.rejected, **config)

    def checked(self, role):
        """The status and the output of `kcenter check`."""
        command = self.start("check", "--role", role, role=role)
        return command.wait(), command.output


LEAST, PREFIX = "With topics that an administrator makes", "With a prefix of its own"


@pytest.fixture(scope="module")
def governed(tmp_path_factory):
    with governed_broker(tmp_path_factory.mktemp("governed")) as broker:
        yield broker


@pytest.fixture
def tenant(governed, tmp_path):
    with Tenant(governed, tmp_path, partitions=2) as tenant:
        yield tenant
        assert not [each.log for each in tenant.commands if "Traceback" in each.output]
        assert not [each.log for each in tenant.commands if SECRET in each.output]


def test_a_prefix_and_a_readable_source_suffice_under_a_policy(tenant):
    tenant.configure(rejected_topic=f"{tenant.group}-rejected")
    tenant.create_topic(tenant.name, 2)
    tenant.grant(PREFIX)
    tenant.login['topic_config."delete.retention.ms"'] = 1234
    assert tenant.checked("worker")[0] == 0
    assert not tenant.has_topic(tenant.topics.changelog)

    worker, solver = tenant.serve()
    tenant.send([b"{broken"])
    tenant.publish(300)
    tenant.check(solver, rejected=1)
    assert len(tenant.read(tenant.topics.rejected)) == 1
    assert tenant.replay(solver)["answer"]["points"] == 300
    config = tenant.topic_config(tenant.topics.changelog)
    assert config["cleanup.policy"] == "compact"
    assert (config["segment.bytes"], config["delete.retention.ms"]) == (str(50 * 2**20), "1234")
    assert "refused our segment.bytes and segment.ms" in worker.output + solver.output

    refused = solver.post(f"{tenant.route}/points", json={"x": [0, 0]})
    assert refused.status_code == 503
    assert f"does not allow us Write on the topic {tenant.name}" in refused.text

    # Meanwhile several sessions and tokens end.
    until = time.monotonic() + 3 * SESSION_SECONDS
    while time.monotonic() < until:
        assert [each.get("/readyz").json() for each in (worker, solver)] == 2 * [
            {"status": "ready"}
        ]
        time.sleep(0.05)
    assert not re.search("Trying again|was not saved|is stopped", worker.output + solver.output)
    assert tenant.broker.tokens.granted.count(tenant.principal("worker")) >= 3

    # The broker would make the source again if a client asked for that.
    tenant.delete_topic(tenant.name)
    add_acls(
        tenant.admin, [tenant.acl(role, "Create", tenant.name) for role in ("worker", "solver")]
    )
    tenant.await_stop(solver, "does not exist any more")
    worker.await_unready("does not exist any more")
    assert not tenant.has_topic(tenant.name)


def test_the_least_acls_suffice_and_limits_that_we_cannot_see_are_found(governed, tmp_path):
    with Tenant(governed, tmp_path, partitions=1, dimensions=64, cells=512) as tenant:
        tenant.create_every_topic(max_message_bytes=100_000)
        tenant.set_topic_config(tenant.name, "max.message.bytes", 100_000)
        tenant.grant(LEAST)
        add_acls(tenant.admin, [tenant.acl("solver", "Write", tenant.name)])
        worker, solver = tenant.serve()
        tenant.send([json.dumps([{"x": "a" * 90}] * 900)])
        published = solver.post(f"{tenant.route}/points", json=tenant.new_points(1000))
        assert published.json()["records"] > 5
        tenant.check(solver, rejected=900)
        assert tenant.replay(solver)["answer"]["points"] == 1000
        eventually(lambda: len(tenant.live(tenant.topics.changelog)) > 4, "a checkpoint in parts")
        assert len(tenant.live(tenant.topics.rejected)) == 900
        assert worker.ready().stop() == 0


def test_check_names_each_of_the_least_acls_that_is_missing(tenant):
    tenant.create_every_topic()
    tenant.publish(10)
    tenant.grant(LEAST)
    for role in ("worker", "solver"):
        status, output = tenant.checked(role)
        assert status == 0
        assert "All 10 sampled points" in output
        assert not re.search("failure|does not allow", output)
    for role, binding in tenant.documented_acls(LEAST):
        remove_acls(tenant.admin, [binding])
        _, output = tenant.checked(role)
        assert re.search(f"(does not allow us|Without Read) .*{binding.name}[;,]", output), binding
        add_acls(tenant.admin, [binding])


def test_each_wait_for_an_acl_has_a_cause_and_ends_with_the_grant(tenant):
    tenant.create_every_topic()
    tenant.grant(LEAST)
    group = tenant.acl("worker", "Read", tenant.group, "GROUP")
    rejects = tenant.acl("worker", "Write", tenant.topics.rejected)
    replays = [tenant.acl("solver", each, f"{tenant.group}-replays") for each in ("Read", "Write")]
    remove_acls(tenant.admin, [group, rejects, *replays])
    worker, solver = tenant.start("worker"), tenant.start("solver").ready()

    def expect_stop_until_granted(binding, cause, kind):
        message = worker.await_unready(cause)
        assert tenant.await_stop(solver, cause)["cause"] == message
        assert solver.get("/readyz").json()["stopped"] == {tenant.name: message}
        for service, metric in [(worker, "worker_stream"), (solver, "stream")]:
            name = f"kcenter_{metric}_stopped"
            service.until(lambda s=service, n=name: s.metric(n, cause=kind) == 1, name)
            assert cause in service.output
        add_acls(tenant.admin, [binding])
        tenant.await_ok(solver)
        tenant.publish(50)
        worker.ready()

    expect_stop_until_granted(group, f"Read on the group {tenant.group}", "group")
    tenant.check(solver)

    tenant.send([b"{broken"])
    tenant.publish(50)
    assert tenant.topics.rejected in solver.get(f"{tenant.route}/solution", fresh=True).text
    expect_stop_until_granted(rejects, "Bad points cannot be written", "forbidden")
    assert tenant.check(solver, rejected=1)["warnings"] == []
    assert len(tenant.read(tenant.topics.rejected)) == 1

    for binding in (group, tenant.acl("worker", "Write", tenant.topics.changelog)):
        remove_acls(tenant.admin, [binding])
        tenant.publish(50)
        kind = "group" if binding is group else "forbidden"
        expect_stop_until_granted(binding, binding.name, kind)
        tenant.check(solver, rejected=1)

    assert f"{tenant.group}-replays" in solver.get("/readyz").json()["replays"]
    refused = solver.post(f"{tenant.route}/replays", json={"k": 5})
    assert refused.status_code == 503
    assert "Replays are unavailable" in refused.text
    add_acls(tenant.admin, replays)
    solver.until(lambda: solver.get("/readyz").json() == {"status": "ready"}, "the replays")
    assert tenant.replay(solver)["state"] == "done"


def test_without_its_topics_the_standing_answer_works_warns_and_is_shared_later(tenant):
    tenant.create_every_topic()
    later = [each for _, each in tenant.documented_acls(LEAST) if each.name.endswith("-claims")]
    tenant.grant(LEAST)
    remove_acls(tenant.admin, later)
    _, solver = tenant.serve()
    tenant.publish(50)

    def standing():
        return solver.get(f"{tenant.route}/centers", fresh=True).json()

    alone = standing()
    assert (alone["points"], len(alone["centers"])) == (50, 5)
    assert re.search(f"not shared.*{tenant.group}-claims", alone["warnings"][0])
    add_acls(tenant.admin, later)
    solver.until(lambda: not standing()["warnings"], "sharing")
    assert json.loads(tenant.read(tenant.topics.centers)[-1][1])["centers"] == alone["centers"]


def test_a_session_timeout_or_a_topic_that_the_broker_refuses_is_named(tenant):
    tenant.create_topic(tenant.name, 2)
    tenant.grant(PREFIX)
    tenant.login["topic_config.segment.bytes"] = 2**21
    tenant.start("worker").await_unready("segment.bytes must be at least 52428800")
    del tenant.login["topic_config.segment.bytes"], tenant.login["session_timeout"]
    tenant.start("worker").await_unready("set kafka.session_timeout")
    status, output = tenant.checked("worker")
    assert status == 1
    assert "set kafka.session_timeout" in output


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"oauth_client_secret": "wrong"}, "refused us (status 401, 'invalid_client')"),
        ({"oauth_scope": "another-audience"}, "refused the token"),
    ],
)
def test_a_login_that_fails_is_explained(tenant, change, cause):
    tenant.login |= change
    status, output = tenant.checked("worker")
    assert status == 1
    assert cause in output


def test_a_solver_outlasts_a_client_that_is_disabled_for_a_while(tenant):
    tenant.create_every_topic()
    tenant.grant(LEAST)
    _, solver = tenant.serve()
    tenant.publish(50)
    tenant.check(solver)
    tenant.broker.tokens.disabled.add(tenant.principal("solver"))
    solver.await_unready("invalid_client")
    assert solver.get("/servingz").is_success
    tenant.broker.tokens.disabled.clear()
    tenant.publish(50)
    tenant.check(solver.ready())
