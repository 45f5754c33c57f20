"""All that the report keeps of one run. It does not grow with the number of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

import numpy as np

from emsd.common.config.battery_settings import Sensor
from emsd.common.errors import UserError
from emsd.common.schema.drive_summary import DRIVE_FIELDS
from emsd.common.schema.states import MODES
from emsd.common.vehicle import Vehicle
from emsd.tools.report.batches import Batch, Batcher, Spacing
from emsd.tools.report.charge import ChargeBalance
from emsd.tools.report.formatting import FIRST_DATE_S, Clock
from emsd.tools.report.series import PlotSeries
from emsd.tools.report.statistics import (
    FaultHistory,
    FaultLog,
    RowCranks,
    RowDriveSummary,
    VoltageError,
)

Window = tuple[float, float]
EVERYTHING: Window = (-inf, inf)


@dataclass
class Origin:
    kind: str  # simulation, recording, log or output
    name: str
    config: str | None
    files: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    open_loop: bool = False  # the voltage does not respond to this run's requests


@dataclass(frozen=True)
class Battery:
    """What the findings need to know of the battery. Without a config, it is unknown."""

    cells: float = nan
    capacity_ah: float = nan
    min_crank_v: float = nan
    standby_period_s: float = Sensor().standby_period_s

    @classmethod
    def of(cls, vehicle: Vehicle | None) -> "Battery":
        if vehicle is None:
            return cls()
        settings, min_crank_v = vehicle.settings, vehicle.core_params()["start"]["min_v"]
        battery = settings.battery
        return cls(
            battery.cells, battery.capacity_ah, min_crank_v, settings.sensor.standby_period_s
        )


class Run:
    def __init__(
        self, origin: Origin, battery: Battery, spacing: Spacing, window: Window = EVERYTHING
    ) -> None:
        self.origin = origin
        self.battery = battery
        self.capacity_ah = battery.capacity_ah
        self.rows = 0
        self.gap_s = 0.0
        self.lines = PlotSeries()
        self.series = self.lines.series
        self.charge = ChargeBalance()
        self._mode_s = dict.fromkeys(MODES, 0.0)
        self.error = VoltageError()
        self.faults = FaultLog()
        self.last: Mapping[str, Any] = {}
        self.cranks: list[dict[str, Any]] = []
        self.drive_summary: dict[str, Any] = {}
        self.has_simulator_totals = False
        self.warnings: list[str] = []
        self._window = window
        self._source_span_s = (inf, -inf)
        self._row_cranks = RowCranks()
        self._row_drive_summary = RowDriveSummary(battery.cells)
        self._batcher = Batcher(self._on_batch, spacing, battery.standby_period_s)

    @property
    def clock(self) -> Clock:
        return Clock(self.charge.whole.start.time_s, self.charge.whole.end.time_s)

    @property
    def time_in_mode_s(self) -> dict[str, float]:
        return {mode: time_s for mode, time_s in self._mode_s.items() if time_s}

    @property
    def true_soc(self) -> bool:
        return bool(self.series["true_soc_pct"].known.size)

    def write_row(self, row: Mapping[str, Any]) -> None:
        time_s = row["time_s"]
        self._source_span_s = (min(self._source_span_s[0], time_s), time_s)
        if self._window[0] <= time_s <= self._window[1]:
            self.rows += 1
            self.last = row
            self._batcher.add(row)

    def finish(self, summary: Mapping[str, Any]) -> "Run":
        """`summary` is that of replay or sim, where there is one. It covers every step."""
        if (summary.get("time_s") or -inf) > self._source_span_s[1]:
            self.write_row(summary)
        if not self.rows:
            raise UserError(self._why_empty())
        if self._source_span_s[1] < FIRST_DATE_S < self._window[1] < inf:
            raise UserError(f"{self.origin.name} has no dates. Give --to in seconds.")
        self._batcher.flush()
        self.warnings = list(summary.get("warnings", ()))
        if self.clock.was_set:
            self.warnings.append(
                "the clock jumps by decades, probably when it was set. "
                "Report on each part separately, with --from 2001-09-10 or --to 2001-09-10."
            )
        from_s, to_s = self._window
        cranks = summary.get("cranks", self._row_cranks.cranks)
        self.cranks = [crank for crank in cranks if from_s <= crank["time_s"] <= to_s]
        dips = [(crank["time_s"], crank["min_voltage_v"]) for crank in self.cranks]
        self.series["crank_min_v"].add(*np.array(dips, dtype=float).reshape(-1, 2).T)
        if self._window == EVERYTHING:
            self.has_simulator_totals = "corrected_fuel_g" in summary
            for name in summary.get("faults_seen", ()):
                self.faults.seen.setdefault(name, FaultHistory())
        if self.has_simulator_totals:
            self.drive_summary = {key: summary.get(key) for key in DRIVE_FIELDS}
        else:
            soc_pct = self.series["true_soc_pct" if self.true_soc else "soc_pct"].known
            change_pct = float(soc_pct[-1] - soc_pct[0]) if soc_pct.size else nan
            self.drive_summary = self._row_drive_summary.summary(self.charge.whole, change_pct)
        if np.isnan(self.capacity_ah) and self.last.get("cycles"):
            self.capacity_ah = (self.last.get("charge_out_ah") or nan) / self.last["cycles"]
        return self

    def _why_empty(self) -> str:
        if self._source_span_s[0] == inf:
            return f"{self.origin.name} has no rows."
        first, last = map(Clock(*self._source_span_s).as_option, self._source_span_s)
        return (
            f"{self.origin.name} has no rows between --from and --to. It spans {first} to {last}."
        )

    def _on_batch(self, batch: Batch) -> None:
        for part in (self.error, self.faults, self._row_cranks, self._row_drive_summary):
            part.add(batch)
        for mode in MODES:
            self._mode_s[mode] += float(batch.known_s[batch.is_one_of("mode", mode)].sum())
        self.gap_s += float(batch.dt_s[batch.gap].sum())
        self.lines.add(batch, self.charge.add(batch))
