"""Energy management for vehicles with lead-acid batteries.

The command line, the config files, the CAN frames and the MQTT topics are the public interface.
The modules of this package are not: only `__version__` is public.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
