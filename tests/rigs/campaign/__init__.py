"""Random simulated vehicles, with emsd and with no control: see docs/changing/simulator.md."""
