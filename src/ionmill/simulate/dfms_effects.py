"""The ways in which a real DFMS may depart from the paper's model, each with a switch.

The sizes are guesses, but for the natural isotopes. Positions are in pixels from p0.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Effects:
    """All are off by default. No switch changes the ions or the noise that a seed gives."""

    #: The ions with 33S, 36S and D that come with H2S, and 34S+.
    sulfur_ions: bool = False
    #: 36Ar+ over H35Cl+.
    argon: float = 0.0
    #: An ion of no formula: its size relative to a known ion, and its distance from it.
    unlisted_ion: float = 0.0
    unlisted_beside: str = "37Cl+"
    unlisted_px: float = 7.0
    #: Ions of 35Cl+ and of H35Cl+ in each spectrum that come from the spacecraft. The mission
    #: then begins with days that have no others.
    background_ions: float = 0.0

    #: A smooth baseline that the cubic lacks: a Gaussian.
    baseline_counts: float = 0.0
    baseline_at: float = -30.0
    baseline_width_px: float = 20.0
    #: The standard deviation of an offset that is fixed, and differs from pixel to pixel.
    pattern_counts: float = 0.0
    hot_pixel_counts: float = 0.0
    hot_pixel_at: int = -30
    #: A dead pixel gives the offset and its noise, and no signal.
    dead_pixel: bool = False
    dead_pixel_at: int = -22

    #: The share of the ions that enter in an exponential tail. Its length has the sign of its side.
    tail_share: float = 0.0
    tail_px: float = 6.0
    #: The relative change of the widths from each mass to the next.
    width_change: float = 0.0
    #: The standard deviation of p0 from spectrum to spectrum, alike in both rows.
    p0_scatter_px: float = 0.0
    #: The dispersion from m/z 76 up, over that below m/z 70.
    high_mass_dispersion: float = 1.0

    #: A share of the ions that enter so many pixels higher; and a relative change of the widths.
    displaced_share: float = 0.0
    displaced_px: float = -6.0
    broadening: float = 0.0
    #: The days of the mission between which those two act; and the one mass, if not at all.
    changed_days: tuple[float, float] = (-1000.0, 1000.0)
    changed_mass: int | None = None
    #: The share of a spectrum's counts that the next one of its scan has too.
    memory: float = 0.0

    #: The share of the scans that go on from m/z 37 in another mode, and that mode's sensitivity.
    mode_changes: float = 0.0
    mode_sensitivity: float = 0.2
    #: The share of the scans that integrate twice as long at m/z 37.
    long_integrations: float = 0.0
    #: The share of the products that the archive holds again, with a time one second later.
    copies: float = 0.0

    #: The share of the scans that take m/z 36 one gain step lower.
    lower_steps: float = 0.0
    #: By how much the table of step gains is too high, below the highest step.
    step_table_error: float = 0.0
    #: The MCP's wear as the steps below 15 show it, over that at the higher ones.
    low_step_wear: float = 1.0

    @classmethod
    def all(cls) -> Self:
        """Every effect that the archive alone can reveal."""
        off = asdict(cls())
        changes: dict[str, Any] = {}
        for name in EFFECTS.keys() - NEED_THE_USER:
            changes |= {key: on for key, on in asdict(EFFECTS[name]).items() if on != off[key]}
        return cls(**changes)

    def changes_shape(self, mass: float, elapsed_days: float) -> bool:
        first, last = self.changed_days
        return self.changed_mass in (None, mass) and first <= elapsed_days < last

    def with_random_changes(self, seed: int) -> Self:
        """With a change of the peak shape; and for every second seed on average, with memory."""
        random = np.random.default_rng([seed, 3])
        side, first = random.choice([-1, 1]), random.uniform(-60, 400)
        shapes: list[dict[str, Any]] = [
            {
                "displaced_share": random.uniform(0.05, 0.2),
                "displaced_px": side * random.uniform(4, 7),
            },
            {
                "displaced_share": random.uniform(0.3, 0.5),
                "displaced_px": side * random.uniform(3, 7),
            },
            {"broadening": random.uniform(0.1, 0.25)},
        ]
        months = first, first + random.uniform(90, 270)
        return replace(
            self,
            changed_days=months if random.random() < 2 / 3 else self.changed_days,
            changed_mass=int(random.choice([35, 36, 37])) if random.random() < 0.5 else None,
            memory=random.uniform(0.01, 0.02) * (random.random() < 0.5),
            **shapes[random.choice(len(shapes), p=[0.7, 0.2, 0.1])],
        )

    def elsewhere(self, seed: int) -> Self:
        """The same effects at other places among the chlorine peaks."""
        random = np.random.default_rng([seed, 2])
        beside = str(random.choice(["35Cl+", "37Cl+"]))
        # Above 35Cl+, the ion would hide under H34S+.
        side = -1 if beside == "35Cl+" else random.choice([-1, 1])
        hot, dead = random.choice(np.arange(-36, -14), 2, replace=False).tolist()
        return replace(
            self,
            unlisted_beside=beside,
            unlisted_px=float(side * random.uniform(5, 10)),
            baseline_at=random.uniform(-45, -10),
            baseline_width_px=random.uniform(10, 40),
            hot_pixel_at=hot,
            dead_pixel_at=dead,
            tail_px=float(random.choice([-1, 1]) * random.uniform(4, 8)),
        )


#: Each effect alone, at the size that ionmill is to withstand.
EFFECTS = {
    "sulfur ions": Effects(sulfur_ions=True),
    "argon": Effects(argon=0.3),
    "unlisted ion": Effects(unlisted_ion=0.5),
    "baseline": Effects(baseline_counts=15),
    "fixed pattern": Effects(pattern_counts=30),
    "hot pixel": Effects(hot_pixel_counts=300),
    "dead pixel": Effects(dead_pixel=True),
    "tail": Effects(tail_share=0.07),
    "widths by mass": Effects(width_change=0.04),
    "p0 scatter": Effects(p0_scatter_px=2),
    "dispersion": Effects(high_mass_dispersion=0.69),
    "mode change": Effects(mode_changes=0.15),
    "longer integration": Effects(long_integrations=0.3),
    "copies": Effects(copies=0.1),
    "lower gain step": Effects(lower_steps=0.25),
    "wear by step": Effects(low_step_wear=0.6),
    "wrong step table": Effects(lower_steps=1.0, step_table_error=0.1),
    "background": Effects(background_ions=3),
}
#: Faults that a found ion could stand for. `Effects.all` leaves them out.
CHANGES = {
    "displaced for months": Effects(displaced_share=0.2, changed_days=(0, 120)),
    "displaced at m/z 35": Effects(displaced_share=0.1, changed_mass=35),
    "displaced at m/z 36": Effects(displaced_share=0.15, displaced_px=6, changed_mass=36),
    "double beam": Effects(displaced_share=0.5, displaced_px=5, changed_days=(150, 350)),
    "memory": Effects(memory=0.01),
}
#: These need an error of the step table, or a background period, in the settings.
NEED_THE_USER = {"wrong step table", "background"}
