"""The depot: the fleet's history, its work list, alerts and the dashboard."""
