"""What cores are made of. The command line loads this at its start, so it imports no numpy."""

from typing import NamedTuple


class Compound(NamedTuple):
    """At room temperature. Disorder at their surface keeps nanoparticles below the bulk's Ms."""

    bulk_saturation_a_m: float
    usual_saturation_a_m: float
    density_kg_m3: float
    iron_share: float  # Of its mass.

    @property
    def iron_kg_m3(self) -> float:
        return self.density_kg_m3 * self.iron_share


# Bulk values are from Cullity and Graham, Introduction to Magnetic Materials (2009). The usual Ms is three
# quarters of the bulk's, as the paper's is of magnetite's.
COMPOUNDS = {
    "magnetite": Compound(480e3, 360e3, 5170, 0.724),
    "maghemite": Compound(390e3, 290e3, 4870, 0.699),
    "cobalt-ferrite": Compound(425e3, 320e3, 5290, 0.476),
    "manganese-ferrite": Compound(400e3, 300e3, 5000, 0.484),
    "nickel-ferrite": Compound(270e3, 200e3, 5380, 0.477),
}
USUAL_COMPOUND = "magnetite"
