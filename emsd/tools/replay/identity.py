"""Whether recordings are of one vehicle. Those of two would merge into figures true of neither."""

from collections.abc import Callable
from pathlib import Path

from emsd.common.errors import UserError

_FIX = "Name one vehicle's recordings, or compare two vehicles with emsd report --vs."


class Identity:
    """A vehicle with no broker may have no id, and the first release recorded no gateway."""

    def __init__(self, warn: Callable[[str, str], None]) -> None:
        self.vehicle_id: str | None = None
        self._gateway_id: str | None = None
        self._warn = warn

    def check(
        self, path: Path, vehicle_id: str | None, gateway_id: str | None, follows: bool
    ) -> None:
        """`follows` says that this file begins after the earlier ones end."""
        if vehicle_id and self.vehicle_id and vehicle_id != self.vehicle_id:
            raise UserError(
                f'conflict: {path} is a recording of the vehicle "{vehicle_id}", and the files '
                f'before it are of "{self.vehicle_id}". {_FIX}'
            )
        if gateway_id and self._gateway_id and gateway_id != self._gateway_id:
            other = f"{path} is from another gateway than the files before it"
            if not (vehicle_id and self.vehicle_id):
                raise UserError(f"conflict: {other}, and no vehicle_id joins them. {_FIX}")
            if not follows:
                raise UserError(
                    f"conflict: {other}, and begins before they end. Two vehicles may share the "
                    f'id "{vehicle_id}". {_FIX} If the gateway was replaced, name the older first.'
                )
            self._warn("gateways", f"{other}. That is right only if the gateway was replaced.")
        self.vehicle_id = vehicle_id or self.vehicle_id
        self._gateway_id = gateway_id or self._gateway_id
