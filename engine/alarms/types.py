"""What a kind of alarm is, and how a site's overrides reach it."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, cast

from config.base import Model, NotNegative
from config.site import Site

Priority = Literal["low", "medium", "high"]


class AlarmSettings(Model):
    priority: Priority = "medium"
    suppressed: bool = False


class TimedSettings(AlarmSettings):
    on_delay_s: NotNegative = 0
    off_delay_s: NotNegative = 0


S = TypeVar("S", bound=AlarmSettings, covariant=True)


@dataclass(frozen=True)
class AlarmType(Generic[S]):
    code: str
    kinds: tuple[str, ...]
    settings: type[S]
    meaning: str
    needs: str
    action: str
    # A latched alarm tells of a moment, not a condition: it stands until it is acknowledged.
    latched: bool = False

    def settings_for(self, site: Site, assets: list[str]) -> list[S]:
        """The defaults, then the site's rules for every asset, then those that name the asset."""
        common: dict[str, Any] = {}
        own: dict[str, dict[str, Any]] = {}
        for rule in site.alarms:
            if rule.code == self.code:
                for overrides in [common] if rule.assets is None else [own.setdefault(a, {}) for a in rule.assets]:
                    overrides.update(rule.model_extra or {})
        # Plain defaults need no validator, and building one for every check would slow the start.
        usual = self.settings.model_validate(common) if common else cast(S, self.settings.model_construct())
        return [self.settings.model_validate(common | own[asset]) if asset in own else usual for asset in assets]
