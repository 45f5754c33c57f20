"""Energy management for vehicles with lead-acid batteries.

The command line, the config files, the CAN frames and the MQTT topics are the public interface.
The modules of this package are not: only `Controller` and `__version__` are public.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = ["Controller", "__version__"]

if TYPE_CHECKING:
    from emsd.controller import Controller
else:
    # Loaded on first use: every command imports this package, and so does setup.py before the
    # core has been compiled.
    def __getattr__(name: str) -> type:
        if name != "Controller":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from emsd.controller import Controller

        return Controller

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
