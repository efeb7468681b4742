"""The shipped files, held to their own tools' validators and to each other."""

import re
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from deploy.grafana import build
from monitors.detector.durations import seconds
from streams.config.load import load_for_worker
from streams.config.settings import Web
from tests.deploy.stack import ALERTMANAGER, DEPLOY, PROMETHEUS, dashboards, rules
from tests.support.fixtures import program

CASES = Path(__file__).with_name("rule_cases.yml")
MANIFESTS = {
    resource["kind"]: resource
    for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / "shiftwatch.yml").read_text())
}


def passes(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ("promtool", "check", "config", PROMETHEUS),
        ("promtool", "test", "rules", CASES),
        ("amtool", "check-config", ALERTMANAGER),
        ("docker-compose", "-f", DEPLOY / "compose.yml", "config", "--quiet"),
        ("hadolint", DEPLOY / "Dockerfile"),
    ],
    ids=lambda command: " ".join(word for word in command if isinstance(word, str)),
)
def test_the_validator_accepts(command, monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_TOKEN", "s3cret")
    passes(*command)


@pytest.mark.parametrize("rule", rules(), ids=lambda rule: rule["alert"])
def test_a_rule_has_a_case_in_which_it_fires_and_a_runbook_section(rule):
    cases = (case for test in yaml.safe_load(CASES.read_text())["tests"] for case in test["alert_rule_test"])
    assert rule["alert"] in {case["alertname"] for case in cases if case.get("exp_alerts")}
    page, anchor = rule["annotations"]["runbook_url"].split("#")
    assert anchor == rule["alert"].lower()
    assert f"\n### {rule['alert']}\n" in (DEPLOY.parent / page).read_text()


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        (["alertname=ShiftwatchIncident", "severity=critical"], "on-call"),
        (["alertname=ShiftwatchIncident", "severity=info"], "working-hours"),
        (["alertname=ShiftwatchStreamSilent", "severity=critical"], "on-call"),
        (["alertname=ShiftwatchStreamSilent", "severity=info"], "working-hours"),
        (["alertname=ShiftwatchIncidentsStalled", "severity=critical"], "on-call"),
        (["alertname=ShiftwatchAbsent", "severity=critical"], "on-call"),
    ],
)
def test_an_alert_is_routed_by_its_severity(labels, receiver):
    routed = passes("amtool", "config", "routes", "test", f"--config.file={ALERTMANAGER}", *labels)
    assert routed.strip() == receiver


def test_every_name_in_an_annotation_is_made_plain_text_in_the_same_way():
    texts = " ".join(text for rule in rules() for text in rule["annotations"].values())
    actions = re.findall(r"\{\{(.*?) \}\}", texts)
    named = [each for each in actions if re.search(r'abels\.(stream|asset)|"(summary|headline|note)"', each)]
    (treatment,) = {each.partition("| reReplaceAll ")[2] for each in named}
    assert treatment


def test_the_shortest_alarm_outlasts_the_longest_wait_for_a_notification():
    route = yaml.safe_load(ALERTMANAGER.read_text())["route"]
    intervals = [*yaml.safe_load(PROMETHEUS.read_text())["global"].values()]
    assert seconds(Web().alarm_hold) > sum(
        map(seconds, [route["group_wait"], route["group_interval"], *intervals])
    )


def test_the_committed_dashboards_are_what_the_code_builds():
    assert {path.name: path.read_text() for path in build.FOLDER.iterdir()} == build.files()


@pytest.mark.parametrize("board", dashboards(), ids=lambda board: board["uid"])
def test_panels_fill_the_grid_and_use_only_the_dashboards_variables(board):
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in board["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]
    used = set(re.findall(r"\$\{?([a-z]\w*)", str(board)))
    assert used == {variable["name"] for variable in board["templating"]["list"]}
    assert used == {variable["id"] for variable in board["templating"]["list"]}


@pytest.mark.parametrize("version", ["1.30", "1.34"])
@pytest.mark.parametrize("kind", MANIFESTS)
def test_a_manifest_fits_the_kubernetes_schema(kind, version):
    kubernetes_validate.validate(MANIFESTS[kind], version, strict=True)


def test_alertmanager_gets_its_config_and_every_template_in_kubernetes():
    folder = ALERTMANAGER.parent
    kustomization = yaml.safe_load((folder / "kustomization.yaml").read_text())
    (secret,), (resources,) = kustomization["secretGenerator"], kustomization["resources"]
    assert set(secret["files"]) == {ALERTMANAGER.name, *(path.name for path in folder.glob("*.tmpl"))}
    pods, service = yaml.safe_load_all((folder / resources).read_text())
    for manifest in (pods, service):
        kubernetes_validate.validate(manifest, "1.34", strict=True)
    assert pods["spec"]["template"]["spec"]["volumes"][0]["secret"]["secretName"] == secret["name"]
    assert f"{service['metadata']['name']}:{service['spec']['ports'][0]['port']}" in PROMETHEUS.read_text()


def test_the_pod_probes_the_port_of_its_config_and_outwaits_a_stop(tmp_path):
    ((name, text),) = MANIFESTS["ConfigMap"]["data"].items()
    (tmp_path / name).write_text(text)
    web = load_for_worker(tmp_path / name)[0].web
    pod = MANIFESTS["Deployment"]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    assert (web.host, web.port) == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert container["args"] == [
        "run",
        f"/etc/shiftwatch/{name}",
        "--advertise",
        f"http://$(POD_IP):{web.port}",
    ]
    assert container["envFrom"] == [{"secretRef": {"name": "shiftwatch"}}]
    assert web.token_env == "SHIFTWATCH_TOKEN"
    assert pod["terminationGracePeriodSeconds"] > 10


def test_compose_mounts_files_that_exist_and_monitors_what_the_demo_does():
    services = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
    mounts = [mount.split(":")[0] for service in services.values() for mount in service.get("volumes", ())]
    assert [mount for mount in mounts if mount.startswith(".") and not (DEPLOY / mount).exists()] == []
    _, demo = load_for_worker(DEPLOY.parent / "streams" / "demo" / "demo.toml")
    config, shipped = load_for_worker(DEPLOY / "compose.toml")
    assert shipped == demo
    assert config.web.token_env in services["worker"]["environment"]
