"""The virtual power plant, from its series to its bids and its books."""
