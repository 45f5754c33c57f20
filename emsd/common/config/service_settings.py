"""The settings of telemetry, storage, parking and faults."""

from typing import Annotated, Literal

from pydantic import Field

from emsd.common.config.section import (
    Allowed,
    IsPath,
    OptionalPath,
    Section,
    Text,
    cell_voltage,
    scaled,
    setting,
)

Topic = Annotated[
    str,
    Field(pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$", max_length=128),
    Allowed("a topic of up to 128 ASCII letters, digits, _, -, . and /, in quotes"),
]


class Mqtt(Section):
    enabled: bool = setting(True, "Publish telemetry.")
    host: Text = setting("localhost", "The broker.")
    port: int | None = setting(None, "Default: 1883, or 8883 with TLS.", 1, 65535)
    username: Text | None = setting(None, "The name to log in with.")
    password_file: OptionalPath = setting(None, "A file whose first line is the password.")
    tls: bool = setting(False, "Encrypt, and verify the broker's certificate and name.")
    ca_file: OptionalPath = setting(None, "Trust this CA (PEM) instead of the system's.")
    cert_file: OptionalPath = setting(None, "A client certificate (PEM).")
    key_file: OptionalPath = setting(None, "Its unencrypted key, if not in the same file.")
    alpn: Annotated[
        str | None,
        Field(pattern=r"^[!-~]{1,255}$"),
        Allowed("up to 255 ASCII characters with no spaces, in quotes"),
    ] = setting(None, "The TLS application protocol (ALPN), for a broker that needs one.")
    protocol: Literal["auto", "5", "3.1.1"] = setting(
        "auto", "The MQTT version. With auto, 3.1.1 is used if the broker does not take 5."
    )
    client_id: Annotated[
        str | None,
        Field(pattern=r"^[!-~]{1,128}$"),
        Allowed("up to 128 ASCII characters with no spaces, in quotes"),
    ] = setting(None, "Each daemon needs its own. Default: emsd, the vehicle's id and a hash.")
    topic_prefix: Topic = setting("emsd", "The topics' levels before the vehicle's id.")
    retain: bool = setting(True, "Ask the broker to keep the status and the last state.")
    keepalive_s: int = setting(
        15, "Ping an idle broker this often. Longer saves data, and shows a loss later.", 5, 3600
    )
    state_period_s: float = setting(1, "Publish the state this often while awake.", 1, 86400)
    mode_events: bool = setting(True, "Publish an event for each change of mode.")
    home_assistant: bool = setting(False, "Announce the vehicle to Home Assistant as a device.")
    home_assistant_prefix: Topic = setting("homeassistant", "Home Assistant's discovery prefix.")


class State(Section):
    enabled: bool = setting(True, "Keep the estimates and the history over restarts.")
    directory: Annotated[Text, IsPath] = setting(
        "/var/lib/emsd", "Where the state is kept. Each daemon needs its own."
    )
    save_period_s: float = setting(
        300,
        "Save this often, and when SOC moves half a point. In the long run, at most once in 90 s.",
        1,
        86400,
    )
    trust_rtc: bool = setting(
        False, "The gateway has a battery-backed clock, which may time a power cut without NTP."
    )


class Recorder(Section):
    enabled: bool = setting(False, "Record every input of the core, for replay and report.")
    directory: OptionalPath = setting(None, "Default: recordings, in state.directory.")
    max_mb: float = setting(
        500, "The oldest files make room beyond this size, snapshots included.", 5, 1_000_000
    )


class Parking(Section):
    run_on_s: float = setting(5, "Status frames go on for this long after the key is out.", 0, 600)
    max_drain_a: float | None = scaled(
        "A per Ah", 0.005, "A larger drain with the key out is a fault.", 0.00001, 1
    )
    min_v: float | None = cell_voltage(
        "parking.min_v", "Under this for a minute, the gateway may power down."
    )
    budget_wh: float | None = setting(
        None,
        "It may also power down once this energy is used. Default: 5 % of the battery's energy.",
        0.001,
        100000,
    )
    gateway_w: float = setting(1, "The lowest power that is assumed while parked.", 0, 100)
    least_awake_s: float = setting(
        120, "It never powers down sooner than this after parking.", 0, 86400
    )
    flag_file: OptionalPath = setting(None, "A file that exists while it may power down.")


class Status(Section):
    enabled: bool = setting(True, "Answer emsd status, on a local socket.")
    socket: OptionalPath = setting(
        None, "Default: in the unit's runtime directory, else an abstract socket for this config."
    )


class Faults(Section):
    debounce_s: dict[str, Annotated[float, Field(ge=0, le=86400)]] = setting(
        {}, "For a fault's name, another debounce time. It does not delay the control's reaction."
    )
