import subprocess

import pytest
import trustme

from tests.support.servers import eventually, program


@pytest.fixture
def secured(servers, tmp_path):
    """A broker that wants TLS, a client certificate and a password, and the settings that it accepts."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name, identity in (("server", "127.0.0.1"), ("client", "tripwatch.example")):
        issued = authority.issue_cert(identity)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "watcher", "hunter2"], check=True)
    (tmp_path / "password").write_text("hunter2\n")
    broker = servers.mosquitto(
        settings=f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.key\n"
        f"require_certificate true\npassword_file {tmp_path}/users"
    )
    return f"mqtts://127.0.0.1:{broker.port}", {
        "broker_ca": "ca.pem",
        "broker_cert": "client.pem",
        "broker_key": "client.key",
        "broker_username": "watcher",
        "broker_password_file": "password",
    }


def test_tls_with_a_client_certificate_and_a_password_from_a_file(servers, site_file, secured):
    service = servers.tripwatch(site_file, secured[0], **secured[1])
    assert service.get("/readyz").json() == {"ready": True, "problems": {}}
    assert "hunter2" not in service.log


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"broker_username": "stranger"}, "Not authorized"),
        ({"broker_ca": "other-ca.pem"}, "certificate verify failed"),
        ({"broker_cert": "", "broker_key": ""}, "client certificate"),
    ],
)
def test_a_refused_connection_says_why(servers, site_file, secured, wrong, cause):
    service = servers.tripwatch(site_file, secured[0], ready=False, **secured[1] | wrong)
    eventually(lambda: "will be retried" in service.log)
    assert cause in service.log
    assert service.get("/readyz").status_code == 503
    assert service.stop() == 0
