"""`[response]` and `[incentives]`: demand response."""

from data.sections import Section


class Response(Section):
    pass


class Incentives(Section):
    pass
