"""car-12v on the bench, with an SOC that it trusts."""

from emsd.common.schema.fields import rounded
from emsd.common.schema.states import WORDS
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING

OWN_CURVE = "battery.ocv_table = [[0, 11.8], [100, 12.8]]\n"
REGIONS = 'modes.strategy = "smart"\n'
STEP_S = 0.02


class Car(Bench):
    def __init__(self, soc_pct=78, toml="", temp_c=25):
        super().__init__("car-12v", OWN_CURVE + toml)
        self.inputs = {"voltage_v": 11.8 + soc_pct / 100, "current_a": 0, "temp_c": temp_c}
        self.hold(7200, 60, power_mode=0, **self.inputs)
        self.inputs = CRUISING | self.inputs

    def drive(self, duration_s, **changes):
        """Changes last. A pair moves from its first value to its second; None goes silent."""
        steps = round(duration_s / STEP_S)
        self.modes = []
        for step in range(1, steps + 1):
            for name, value in changes.items():
                if isinstance(value, tuple):
                    value = value[0] + (value[1] - value[0]) * step / steps
                self.inputs[name] = value
            known = {name: value for name, value in self.inputs.items() if value is not None}
            self.advance(STEP_S, **known)
            mode = WORDS["mode"][self.core.mode]
            if self.modes[-1:] != [mode]:
                self.modes.append(mode)
        return self.record()

    def decision(self):
        """The part of a record that is cheap enough to read at every step."""
        return {
            "mode": WORDS["mode"][self.core.mode],
            "request_v": rounded(self.core.request_v, 3),
            "target_v": rounded(self.core.target_v, 3),
        }

    def why(self, duration_s, **changes):
        record = self.drive(duration_s, **changes)
        return record["mode"], record["mode_reason"]


class RegionsCar(Car):
    """With Liberatti's strategy, whose currents and rules are those of his paper."""

    def __init__(self, soc_pct=78, toml="", temp_c=25):
        super().__init__(soc_pct, toml if "strategy" in toml else REGIONS + toml, temp_c)
