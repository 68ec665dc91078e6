"""`simulation.metrics`: how a run is judged."""

from tank_control.settings import Numbers, Settings, setting


class MetricsSettings(Settings):
    """How a run is judged. All but `band` are for Monte Carlo draws, where a segment is one set point of one draw."""

    settled_after: float | None = setting(
        None, "A segment's settled window opens this long after its step. Default: for its last third.", unit="s", ge=0
    )
    band: float | None = setting(
        None,
        "An error within this has settled. Default: 2 % of the step, with an allowance for noise.",
        unit="difference",
        gt=0,
    )
    reserve: float = setting(
        0.05, "The share of each input's range and tank's height that a reachable segment leaves free.", ge=0, lt=0.5
    )
    floor: Numbers | None = setting(
        None, "The lowest steady levels of a reachable segment. Default: any.", unit="level", per="state"
    )
    recovery: float | None = setting(
        None,
        "A sample is unsaturated this long after a command was at a limit. Default: 4/3 of a time constant.",
        unit="s",
        ge=0,
    )
