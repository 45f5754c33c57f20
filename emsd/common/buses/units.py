"""The units that DBC files, LDF files and logs use, and how each converts to an input's own."""

# Spellings are compared in lower case, without spaces. The pairs are (scale, offset).
_SPELLINGS: dict[str, dict[tuple[float, float], str]] = {
    "s": {
        (1, 0): "s sec secs second seconds",
        (1e-3, 0): "ms msec millis milliseconds",
        (1e-6, 0): "µs μs us usec micros microseconds",
        (1e-9, 0): "ns nanoseconds",
        (60, 0): "min mins minutes",
        (3600, 0): "h hr hrs hours",
        (86400, 0): "days",
    },
    "V": {
        (1, 0): "v volt volts vdc unit_volt",
        (1e-3, 0): "mv millivolt millivolts",
        (1e-6, 0): "µv μv uv",
    },
    "A": {
        (1, 0): "a amp amps ampere amperes unit_amper as/s",
        (1e-3, 0): "ma milliamp milliamps unit_milliamper",
        (1e-6, 0): "µa μa ua",
        (1e3, 0): "ka",
        (3600, 0): "ah/s",
        (3.6, 0): "mah/s",
    },
    "°C": {
        (1, 0): "°c ºc ℃ c deg degc deg.c deg_c degree degrees degreec degreesc celsius cel "
        "unit_degrecelsi",
        (1, -273.15): "k kelvin",
        (5 / 9, -160 / 9): "°f ºf f degf deg_f degreesf fahrenheit",
    },
    "%": {(1, 0): "% percent pct unit_percent"},
    "rpm": {
        (1, 0): "rpm 1/min /min r/min u/min rev/min min-1 min^-1 unit_minutinver",
        (60, 0): "1/s rps",
        (9.549296585513721, 0): "rad/s",
    },
    "L/h": {
        (1, 0): "l/h l/hr lph l_per_h liter/hour litre/hour unit_literperhour",
        (3600, 0): "l/s",
        (3.6, 0): "ml/s",
        (0.0036, 0): "µl/s μl/s ul/s microliter/s microlitre/s micro_liter/s unit_microliter/s",
        (3.785411784, 0): "gal/h gph",
    },
    "km/h": {
        (1, 0): "km/h km/hr kph kmh kmph kilometer/hour unit_kilometerperhour",
        (1.609344, 0): "mph mi/h",
        (3.6, 0): "m/s m_s mps unit_meterpersecon",
    },
}


def _spellings(wanted: str) -> dict[tuple[float, float], str]:
    """An input may be declared in a unit that has no other spellings."""
    return _SPELLINGS.get(wanted, {(1, 0): wanted.lower()})


def conversion(unit: str, wanted: str) -> tuple[float, float] | None:
    """Scale and offset from `unit` to `wanted`. No unit is taken to mean `wanted`."""
    spelling = "".join(unit.lower().split())
    if spelling in ("", "-") or not wanted:
        return 1, 0
    for factors, spellings in _spellings(wanted).items():
        if spelling in spellings.split():
            return factors
    return None


def is_unit(text: str) -> bool:
    return any(char.isalpha() or char == "%" for char in text) and any(
        conversion(text, wanted) for wanted in _SPELLINGS
    )


def known_units(wanted: str) -> list[str]:
    _, *others = _spellings(wanted).values()
    return [wanted, *(spellings.split()[0] for spellings in others)]
