"""`[alarms]` and `[notifications]`."""

from pmtbench.service.config.section import Section


class AlarmsConfig(Section):
    pass


class NotificationsConfig(Section):
    pass
