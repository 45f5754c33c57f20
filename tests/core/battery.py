"""A battery that is plain arithmetic: 80 Ah, 10 mV for each point, and one resistance."""

from emsd._core import Pace
from tests.rigs.harness import Bench

HOUR_S = 3600
DAY_S = 24 * HOUR_S
LOAD_OHM = 0.02


class Battery:
    """Voltages are given per 12 V, whatever the cells."""

    def __init__(self, cells, soc_pct, soh_pct=100, toml="", battery_toml=""):
        self.scale = cells / 6
        self.soc_pct, self.soh_pct = soc_pct, soh_pct
        table = [[0, 11.8 * self.scale], [100, 12.8 * self.scale]]
        config = f'{toml}\n[battery]\ncells = {cells}\nchemistry = "agm"\nocv_table = {table}'
        self.bench = Bench("monitor", f"{config}\n{battery_toml}", Pace.LOGGED)
        self.record = self.flow(0, 1, 1)

    @property
    def ocv_v(self):
        return 11.8 + self.soc_pct / 100

    def flow(self, current_a, duration_s, dt_s=10, volts=None, offset_a=0, **samples):
        """The sensor reads `offset_a` too high."""
        samples.setdefault("power_mode", 0 if abs(current_a) < 0.5 else 4 if current_a < 0 else 7)
        for _ in range(round(duration_s / dt_s)):
            passed_pct = 100 * current_a * dt_s / HOUR_S / (0.8 * self.soh_pct)
            self.soc_pct = min(self.soc_pct + passed_pct, 100)
            voltage_v = volts or self.ocv_v + LOAD_OHM * current_a
            self.bench.advance(
                dt_s, voltage_v=voltage_v * self.scale, current_a=current_a + offset_a, **samples
            )
        self.record = self.bench.record()
        return self.record

    def cycle(self, days):
        for _ in range(days):
            for current_a in (-10, 10):
                self.flow(current_a, 1.5 * HOUR_S, 60)
                self.flow(0, 10.5 * HOUR_S, 1800)
        return self.record
