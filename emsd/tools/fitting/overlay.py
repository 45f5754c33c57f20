"""A fit, written as a config overlay."""

from emsd.tools.fitting.curve import REPORTED
from emsd.tools.fitting.fit import Fit

MIN_CURVE_ERROR_V = 0.02


def overlay_toml(fit: Fit) -> str:
    lines = [
        "# Written by emsd fit. Name this file in extends, after the vehicle's profile.",
        "[battery]",
    ]
    for name, estimate in fit.estimates.items():
        if estimate.standard_error is None:
            lines.append(f"# {name}: the logs do not identify it")
        elif name not in REPORTED:
            lines.append(f"{name} = {estimate.value:.4g}  # ± {estimate.standard_error:.2g}")

    if fit.fitted_curve:
        pairs = ", ".join(f"[{pct:g}, {volts:.4f}]" for pct, volts in fit.ocv_table)
        error_v = max(fit.ocv_error_v, MIN_CURVE_ERROR_V)
        lines += [f"ocv_table = [{pairs}]", f"ocv_error_v = {error_v:.3f}"]
    return "\n".join(lines) + "\n"
