"""What can be known of the image, the compose file and the unit without running them."""

import json
import re
import sys
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from config.settings import load_settings, unknown_variables
from tests.deploy.stack import COMPOSE, DEPLOY, DOCKERFILE, IMAGE_SETTINGS, SERVICES, run, succeed
from tests.support.build import ROOT
from tests.support.servers import TRIPWATCH, program

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
UNIT = DEPLOY / "systemd/tripwatch.service"


def test_the_pins_are_exact_and_within_the_projects_ranges():
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for wanted in map(Requirement, PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin, f"{wanted} has no pin: refresh them as docs/operations.md says"
        assert pin in wanted.specifier


def test_the_image_is_given_its_sources_and_no_secret():
    first, *others = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    given = {line[1:] for line in others if line.startswith("!")}
    needed = {"LICENSE", "pyproject.toml", PROJECT["project"]["readme"], *re.findall(r"deploy/\w+\.\w+", DOCKERFILE)}
    assert first == "*"
    assert given == needed | set(PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    assert all((ROOT / path).exists() for path in given)


def test_the_compose_file_fits_the_specifications_schema():
    succeed(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", DEPLOY / "compose.yaml")


def test_no_container_is_root_and_every_image_has_a_version():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == [SERVICES["tripwatch"]["user"]]
    for service in SERVICES.values():
        assert int(service["user"].split(":")[0]) > 0
        assert service["cap_drop"] == ["ALL"]
        assert "build" in service or re.fullmatch(r"[a-z/-]+:v?\d+\.\d+\.\d+", service["image"])


def test_only_ports_with_tls_and_a_login_leave_the_machine():
    ports = [port for service in SERVICES.values() for port in service["ports"]]
    assert {port for port in ports if not port.startswith("127.0.0.1:")} == {"8443:8443", "8883:8883", "3000:3000"}


def test_secrets_come_only_from_the_files_that_each_service_is_given():
    for name, service in SERVICES.items():
        environment = service.get("environment", {})
        for variable, value in environment.items():
            assert not re.search("PASSWORD|TOKEN|KEY", variable) or value.startswith("/run/secrets/")
        files = "".join(path.read_text() for path in (DEPLOY / name).rglob("*") if path.is_file())
        assert set(re.findall(r"/run/secrets/(\w+)", f"{environment} {files}")) == set(service.get("secrets", ()))
    assert {name for service in SERVICES.values() for name in service.get("secrets", ())} == COMPOSE["secrets"].keys()


def test_grafana_is_provisioned_with_what_its_dashboards_ask_for():
    def provisioned(kind):
        return yaml.safe_load((DEPLOY / f"grafana/provisioning/{kind}/tripwatch.yml").read_text())

    sources, (provider,) = provisioned("datasources")["datasources"], provisioned("dashboards")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    for source in sources:
        host, port = source["url"].removeprefix("http://").split(":")
        assert SERVICES[host]["ports"][0].endswith(f":{port}")
        for variable in source.get("secureJsonData", {}).values():
            assert f"{variable[1:]}__FILE" in SERVICES["grafana"]["environment"]
    for path in (DEPLOY / "grafana/dashboards").iterdir():
        panels = json.loads(path.read_text())["panels"]
        assert len({panel["id"] for panel in panels}) == len(panels)
        assert {panel["datasource"]["uid"] for panel in panels if "targets" in panel} == {sources[0]["uid"]}


def test_every_variable_is_a_real_setting(stack):
    assert IMAGE_SETTINGS
    assert unknown_variables(IMAGE_SETTINGS | SERVICES["tripwatch"]["environment"]) == []
    text = UNIT.read_text() + UNIT.with_suffix(".env").read_text().replace("/etc/tripwatch", f"{stack.folder}/secrets")
    environment = dict(re.findall(r"(TRIPWATCH_\w+)=(\S+)", text))
    assert unknown_variables(environment) == []
    assert load_settings(environment).broker_password.get_secret_value() == stack.secret("mqtt_password")
    named = re.findall(r"TRIPWATCH_\w+", (ROOT / "docs/operations.md").read_text())
    assert unknown_variables(dict.fromkeys(named)) == []


def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/tripwatch/bin/tripwatch", TRIPWATCH))
    verified = run(program("systemd-analyze"), "verify", unit)
    # A misspelt setting is only a warning, and other units of the machine may have their own.
    assert verified.returncode == 0, verified.stderr
    assert UNIT.name not in verified.stderr
    succeed(program("systemd-analyze"), "security", "--offline=true", "--threshold=15", unit)
