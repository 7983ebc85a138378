import pytest

from config.settings import SettingsError, load_settings, unknown_variables


def test_a_flag_beats_the_environment():
    environment = {"TRIPWATCH_PREFIX": "a", "TRIPWATCH_TREND_INTERVAL_S": "5"}
    settings = load_settings(environment, prefix="b", broker=None)
    assert (settings.prefix, settings.trend_interval_s, settings.broker) == ("b", 5, None)


def test_a_secret_comes_from_a_file_and_is_never_shown(tmp_path):
    (tmp_path / "token").write_text("hunter2\r\n")
    settings = load_settings({"TRIPWATCH_INFLUX_TOKEN_FILE": str(tmp_path / "token")})
    assert settings.influx_token.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("BROKER", "localhost:1883", "mqtt://HOST:PORT"),
        ("BROKER", "mqtt://me:hunter2@localhost", "must hold no login"),
        ("LISTEN", "8080", "HOST:PORT"),
        ("PREFIX", "grid/#", "no \\+ or #"),
        ("BROKER_CA", __file__, "mqtts://"),
        ("BROKER_PASSWORD", "hunter2", "needs its user"),
        ("API_TOKEN_FILE", "/no/such/file", "cannot read /no/such/file"),
        ("INFLUX_TOKEN", "hunter2\nmore", "cannot go in an HTTP header"),
        ("TLS_KEY", __file__, "needs its certificate"),
        ("TLS_KEY_PASSWORD", "hunter2", "needs its certificate"),
        ("TRUSTED_PROXIES", "proxy.example.org", "IP addresses or networks"),
        ("PUBLIC_URL", "https://example.org/#/alarms", "no \\? or #"),
        ("PUBLIC_URL", "https://example.org:web", "TRIPWATCH_PUBLIC_URL"),
        ("TREND_INTERVAL_S", "soon", "TRIPWATCH_TREND_INTERVAL_S"),
    ],
)
def test_a_bad_setting_names_its_cause_and_no_secret(name, value, cause):
    with pytest.raises(SettingsError, match=cause) as raised:
        load_settings({f"TRIPWATCH_{name}": value})
    assert "hunter2" not in str(raised.value)


def test_a_mistyped_variable_is_pointed_out():
    (warning,) = unknown_variables({"TRIPWATCH_INFLUX_ULR": "x", "TRIPWATCH_API_TOKEN_FILE": "y", "HOME": "z"})
    assert "INFLUX_URL" in warning
