"""The engineer's offline tools."""
