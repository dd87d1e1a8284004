import pytest

from central.config import load_config
from phasewatch.errors import InputError


def test_flags_outrank_the_environment_and_that_the_file(tmp_path, monkeypatch):
    file = tmp_path / "central.toml"
    file.write_text(
        'devices = "devices.csv"\nslot = "1h"\nwindow = "7d"\nmethod = "s0-j1"\n'
        '[broker]\nurl = "mqtt://file"\nusername = "central"\n[limits]\ndevice_storage = "2MB"\n'
    )
    monkeypatch.setenv("PHASEWATCH_CENTRAL_WINDOW", "10d")
    monkeypatch.setenv("PHASEWATCH_CENTRAL_METHOD", "s1-j1")
    monkeypatch.setenv("PHASEWATCH_CENTRAL_BROKER__PASSWORD", "hunter2")
    config = load_config(file, method="s2-j1", slot=None, broker__url="mqtt://flag")
    assert (config.slot_s, config.window_s, config.method) == (3600, 864_000, "s2-j1")
    assert (config.devices, config.limits.device_storage) == (tmp_path / "devices.csv", 2_000_000)
    assert (config.broker.url, config.broker.username) == ("mqtt://flag", "central")
    assert config.broker.password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(config)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            '[broker]\npasword = "hunter2"',
            'central.toml: "broker.pasword" is not a setting. Did you mean "broker.password"',
        ),
        ('[broker]\nurl = "mqtt://me:hunter2@host"', "central.toml: broker.url: keep credentials out"),
        ('[broker]\npassword = "hunter2"', "broker.url is not set: give --broker"),
        ('[http]\naddress = "0.0.0.0:80"', "not a loopback address, so it needs a token"),
        ('[http]\ntoken = "hunter2"', "at least 16 characters"),
        (f'[http]\ntoken = "{" " * 20}"', "at least 16 characters besides blanks"),
        ('[broker]\nurl = "mqtt://host"\nshare_group = "a/b"', "broker.share_group"),
        ('[http]\naddress = "localhost"', "HOST:PORT"),
        ('retention = "30d"', "retention must be at least 34d"),
        ("slot = 15", 'central.toml: slot: "15" is not a duration'),
        ("ingest_only = true", "set --database"),
        ("database = hunter2", "central.toml: Invalid value .at line 1"),
    ],
)
def test_a_faulty_setting_is_named_and_no_secret_is(tmp_path, text, problem):
    (tmp_path / "central.toml").write_text(text)
    with pytest.raises(InputError, match=problem) as raised:
        load_config(tmp_path / "central.toml", devices="devices.csv")
    assert "hunter2" not in str(raised.value)


def test_an_unknown_variable_is_an_error(monkeypatch):
    monkeypatch.setenv("PHASEWATCH_CENTRAL_RETENSION", "90d")
    with pytest.raises(InputError, match=r'PHASEWATCH_CENTRAL_RETENSION: .* Did you mean "retention"'):
        load_config(devices="devices.csv")
