"""What must be measured in each sector to give a quantity: its features and its probes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from hpcclust.measuring.channels import Channels, channels_of
from hpcclust.measuring.features import Coherences, Features, Numbers, Squares, Sums, Waves
from hpcclust.measuring.probes import Densities, Ladders, Probe
from hpcclust.model.definition import Model
from hpcclust.model.fermions import ZERO, FermionOperator, hermitian_parts
from hpcclust.model.orbits import Orbits, orbits
from hpcclust.observables import quantities
from hpcclust.observables.quantities import Green, Kubo, Means, Operators, Quantity, Response


@dataclass(eq=False)
class Needs:
    """The features and probes of some quantities, and the orbits on which they are measured.

    Attributes:
        polarised: Whether the two spins are measured apart. See `features`.
        probes: Each probe, with the least distance from the real axis at which it is wanted.
    """

    model: Model
    orbits: Orbits
    polarised: bool
    features: list[Features] = field(default_factory=list)
    probes: dict[Probe, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, wanted: Iterable[Quantity], *, symmetric: bool, by_spin: bool
    ) -> "Needs":
        """`by_spin` means that each Sᶻ is measured by itself."""
        wanted, polarised = list(dict.fromkeys(wanted)), by_spin or not model.has_su2
        means = [own for own in wanted if isinstance(own, Means)]
        measured = (
            part for own in means for part in _hermitian(own, model.conserves_spin, polarised)
        )
        classes = orbits(
            model,
            symmetric=symmetric,
            keep_orbitals=len(means) < len(wanted),
            keep_spin=by_spin,
            keep_particles=not all(counts_pairs(model, part) for part in measured if part),
        )
        needs = cls(model, classes, polarised)
        for quantity in wanted:
            needs._add(quantity)
        return needs

    @property
    def any_states(self) -> bool:
        """False if symmetry alone gives every quantity, so that no state need be found."""
        return bool(self.features or self.probes)

    @property
    def are_invariant(self) -> bool:
        """Whether all that is measured is the same in blocks that a symmetry relates."""
        are_sums = (isinstance(own, Sums) and own.channels.are_invariant for own in self.features)
        return all(are_sums) and not self.probes

    def sums(self, means: Means) -> Sums:
        """The channels are those of each operator's two `hermitian_parts`."""
        parts = _hermitian(means, self.model.conserves_spin, self.polarised)
        return Sums(channels_of(parts, self.orbits.symmetries, summed=True))

    @property
    def numbers(self) -> Numbers:
        return Numbers(self.polarised)

    @property
    def coherences(self) -> Coherences:
        return Coherences(self.polarised, not self.model.conserves_spin)

    def ladders(self, green: Green) -> list[Ladders]:
        """The probe of G's diagonal, and then that of the rest, if it is wanted."""
        spins = 1 if self.model.conserves_spin else 2
        has_pairs = green.is_whole and spins * self.model.cell.sites > 1
        return [Ladders(pairs, spins) for pairs in (False, True)[: 1 + has_pairs]]

    def densities(self, quantity: Response | Kubo) -> dict[int, tuple[Densities, Waves]]:
        """The probe and the means of the operators' parts, by how much those raise Sᶻ.

        A field shifts each part's poles by its own amount, and is no part of the records.
        """
        is_kubo = isinstance(quantity, Kubo)
        only_sum = (
            isinstance(quantity, Response) and quantity.only_sum and self.model.cell.sites > 1
        )
        labels = 1 if isinstance(quantity, Kubo) and not quantity.every_q else self.model.Nc.cells
        found = {}
        for step, parts in _by_spin_step(quantity.operators, self.model.conserves_spin).items():
            channels: Channels = channels_of(parts, self.orbits.symmetries, summed=labels == 1)
            if channels.operators:
                waves = Waves(channels, labels, self.polarised)
                found[step] = Densities(channels, labels, is_kubo, only_sum), waves
        return found

    def _add(self, quantity: Quantity) -> None:
        features: list[Features] = []
        probes: list[Probe] = []
        resolution = 0.0
        match quantity:
            case Means():
                features = [sums] if (sums := self.sums(quantity)).channels.operators else []
            case quantities.Occupations():
                features = [self.numbers]
            case quantities.DensityMatrices() | quantities.SiteDensities():
                features = [self.numbers, self.coherences]
            case quantities.StructureFactors():
                features = [self.numbers, self.coherences, Squares()]
            case Green():
                probes, resolution = [*self.ladders(quantity)], quantity.resolution
            case Response() | Kubo():
                parts = self.densities(quantity).values()
                probes, features = [own[0] for own in parts], [own[1] for own in parts]
                resolution = quantity.resolution
        names = [own.name for own in self.features]
        self.features += [own for own in features if own.name not in names]
        for probe in probes:
            self.probes[probe] = min(resolution, self.probes.get(probe, resolution))


def counts_pairs(model: Model, operator: FermionOperator) -> float:
    """c, if the operator is c Σ_a n_a↑ n_a↓, and otherwise 0.

    Its value for holes is known from that for particles, which halves the sectors at T > 0.
    """
    terms = model.with_terms(operator)
    is_plain = terms.interaction.is_plain and not terms.cell.operator
    return terms.interaction.U[0] if is_plain else 0.0


@lru_cache(maxsize=64)
def _hermitian(means: Means, conserves_spin: bool, polarised: bool) -> Operators:
    """Each operator's two Hermitian parts, without what symmetry makes zero in the ensemble."""
    parts: list[FermionOperator] = []
    for operator in means.operators:
        if conserves_spin:
            operator = operator.only(lambda product: not product.added_ups)
        if not polarised:
            operator = 0.5 * (operator + operator.spin_flipped())
        parts += hermitian_parts(operator)
    return tuple(parts)


def _by_spin_step(operators: Operators, conserves_spin: bool) -> dict[int, Operators]:
    parts = [own.split(lambda product: product.added_ups * conserves_spin) for own in operators]
    steps = sorted({step for own in parts for step in own})
    return {step: tuple(own.get(step, ZERO) for own in parts) for step in steps}
