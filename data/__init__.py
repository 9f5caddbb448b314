"""What was known, and when: clock, settings, catalogue, readers, cleaning and the store."""
