"""`[vpp]`: the virtual power plant."""

from data.sections import Section


class Vpp(Section):
    pass
