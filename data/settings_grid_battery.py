"""`[grid_battery]`: the battery, and its regulation market."""

from data.sections import Section


class GridBattery(Section):
    pass
