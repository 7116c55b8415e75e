"""What each pair of nodes draws, and a bounded cache of what is worked out from that."""
