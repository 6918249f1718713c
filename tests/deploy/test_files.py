"""The deployment's files against their schemas, and against each other."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from kcenter.errors import InputError
from kcenter_service.config import load_settings
from kcenter_service.demo import cities
from kcenter_service.runtime import access

ROOT = Path(__file__).parents[2]
KUBERNETES = ROOT / "deploy/kubernetes"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
KUSTOMIZATION = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
MANIFESTS = [KUBERNETES / name for name in KUSTOMIZATION["resources"]]
RESOURCES = {
    (resource["kind"], resource["metadata"]["name"]): resource
    for path in MANIFESTS
    for resource in yaml.safe_load_all(path.read_text())
}


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        ["kubernetes-validate", "--strict", *MANIFESTS],
        ["hadolint", "--failure-threshold", "style", "deploy/Dockerfile"],
    ],
    ids=lambda command: command[0],
)
def test_the_validators_pass(command):
    program = Path(sys.executable).with_name(command[0])
    done = subprocess.run([program, *command[1:]], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "WARN" not in done.stdout  # Of a kind that has no schema.


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_a_container_is_pinned_checked_and_on_loopback(name):
    service = COMPOSE["services"][name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    assert "healthcheck" in service or name == "feed"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for volume in service["volumes"]:
        source = volume.partition(":")[0]
        assert (ROOT / source).exists() if "/" in source else source in COMPOSE["volumes"]


def test_the_image_is_built_from_files_that_reach_the_builder():
    let_in = re.findall(r"^!(.+)", (ROOT / "deploy/Dockerfile.dockerignore").read_text(), re.M)
    copied = " ".join(re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)).split()
    assert sorted(copied) == sorted(let_in)
    assert all((ROOT / path).exists() for path in copied)
    assert f" AS {COMPOSE['services']['feed']['build']['target']}\n" in DOCKERFILE


def test_the_build_can_compile_its_kernels():
    subprocess.run([sys.executable, ROOT / "deploy/compile_kernels.py"], check=True)


def test_the_containers_have_the_demos_stream():
    assert cities.SETTINGS in (ROOT / "deploy/kcenter.toml").read_text()


@pytest.mark.parametrize(("role", "section"), [("solver", "http"), ("worker", "worker")])
def test_a_pod_is_probed_where_it_listens_and_needs_a_token(role, section):
    template = RESOURCES["Deployment", f"kcenter-{role}"]["spec"]["template"]
    (container,) = template["spec"]["containers"]
    settings = load_settings(KUBERNETES / "kcenter.toml")
    listener = getattr(settings, section)
    assert container["args"] == [role]
    assert container["ports"] == [{"name": "http", "containerPort": listener.port}]
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": "http"}
    routing = {"solver": "/servingz", "worker": "/readyz"}[role]
    assert container["readinessProbe"]["httpGet"] == {"path": routing, "port": "http"}
    selector = RESOURCES["Service", f"kcenter-{role}"]["spec"]["selector"]
    assert selector == template["metadata"]["labels"]
    assert f"\nUSER {template['spec']['securityContext']['runAsUser']}\n" in DOCKERFILE

    assert not RESOURCES["Secret", "kcenter"].keys() & {"data", "stringData"}
    with pytest.raises(InputError, match="KCENTER_HTTP__TOKEN"):
        access.check_exposure(settings.http, section, listener.host)
