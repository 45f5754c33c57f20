"""A whole config. Each section is declared in one of the *_settings modules."""

from functools import reduce
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from emsd.common.config.battery_settings import Battery, Engine, Estimator, Sensor, Start
from emsd.common.config.can_settings import Can, CanBus
from emsd.common.config.chemistry import CHEMISTRIES, Table, jones_ocv_v
from emsd.common.config.control_settings import (
    Charging,
    Economy,
    EfficientCharge,
    Generator,
    Loads,
    Modes,
    Recuperation,
    Regulator,
)
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.lin_settings import Lin, LinBus
from emsd.common.config.output_settings import LinRequest, OutputSection, PwmPin
from emsd.common.config.section import Allowed, Scaled, Section, false_as_none, setting
from emsd.common.config.service_settings import Faults, Mqtt, Parking, Recorder, State, Status
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.inputs import INPUTS


class Settings(Section):
    vehicle_id: Annotated[
        str | None,
        Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$"),
        Allowed("up to 64 ASCII letters, digits, _, - and ., in quotes"),
    ] = setting(None, "Names the vehicle in MQTT topics. Default: the host name and a hash.")
    battery: Battery
    estimator: Estimator = Field(default_factory=Estimator)
    start: Start = Field(default_factory=Start)
    sensor: Sensor = Field(default_factory=Sensor)
    engine: Engine = Field(default_factory=Engine)
    generator: Generator = Field(default_factory=Generator)
    regulator: Regulator = Field(default_factory=Regulator)
    charging: Charging = Field(default_factory=Charging)
    modes: Modes = Field(default_factory=Modes)
    recuperation: Recuperation = Field(default_factory=Recuperation)
    economy: Economy = Field(default_factory=Economy)
    efficient_charge: EfficientCharge = Field(default_factory=EfficientCharge)
    loads: Loads = Field(default_factory=Loads)
    parking: Parking = Field(default_factory=Parking)
    status: Status = Field(default_factory=Status)
    faults: Faults = Field(default_factory=Faults)
    can: Can = Field(default_factory=Can)
    lin: Lin = Field(default_factory=Lin)
    lin_request: LinRequest = Field(default_factory=LinRequest)
    pwm_pin: PwmPin = Field(default_factory=PwmPin)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    state: State = Field(default_factory=State)
    recorder: Recorder = Field(default_factory=Recorder)
    inputs: Annotated[dict[str, InputMapping | None], BeforeValidator(false_as_none)] = setting(
        {}, "Where each input comes from."
    )

    def written(self, key: str) -> Any:
        """The value of a dotted key, with None where it was left to a default for this battery."""
        return reduce(getattr, key.split("."), self)

    def effective(self, key: str) -> Any:
        """The value of "section.name", or its default for this battery."""
        section_name, name = key.split(".")
        section = getattr(self, section_name)
        value = getattr(section, name)
        per_cell = CHEMISTRIES[self.battery.chemistry].ranges.get(key)
        if value is None and per_cell and per_cell.default:
            return per_cell.default * self.battery.cells
        for marker in type(section).model_fields[name].metadata:
            if value is None and isinstance(marker, Scaled):
                return marker.default * self.effective(marker.basis)
        return value

    def debounce_s(self, fault: str) -> float:
        return self.faults.debounce_s.get(fault, FAULTS[fault].debounce_s)

    @property
    def mapped_inputs(self) -> dict[str, InputMapping]:
        return {name: entry for name, entry in self.inputs.items() if entry and name in INPUTS}

    @property
    def can_buses(self) -> dict[str, CanBus]:
        return {"can": self.can} | {name: bus for name, bus in self.can.buses.items() if bus}

    @property
    def lin_buses(self) -> dict[str, LinBus]:
        return {"lin": self.lin} | {name: bus for name, bus in self.lin.ports.items() if bus}

    def bus_key(self, name: str) -> str:
        """The table that holds this bus's settings."""
        if name in ("can", "lin"):
            return name
        return f"can.buses.{name}" if self.can.buses.get(name) else f"lin.ports.{name}"

    @property
    def output_sections(self) -> list[str]:
        return [name for name, section in self if isinstance(section, OutputSection)]

    @property
    def enabled_outputs(self) -> list[str]:
        return [name for name in self.output_sections if getattr(self, name).enabled]

    @property
    def recordings_directory(self) -> Path:
        return Path(self.recorder.directory or Path(self.state.directory, "recordings"))

    @property
    def ocv_table(self) -> Table:
        battery = self.battery
        cell_v = CHEMISTRIES[battery.chemistry].ocv_v_per_cell
        if battery.ocv_curve == "jones":
            cell_v = jones_ocv_v
        return battery.ocv_table or [[pct, battery.cells * cell_v(pct / 100)] for pct in range(101)]

    @property
    def charge_curve(self) -> Table:
        chemistry = CHEMISTRIES[self.battery.chemistry]
        return self.generator.charge_curve or chemistry.charge_curve(self.battery.cells)
