"""Random simulated vehicles, each run with emsd and with no control. See docs/campaign.md."""
