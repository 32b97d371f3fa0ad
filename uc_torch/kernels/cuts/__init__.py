"""What each running unit adds to the cuts of the dispatch cost."""
