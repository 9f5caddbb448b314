"""A virtual power plant: renewables, storage and flexible consumption in three markets."""
