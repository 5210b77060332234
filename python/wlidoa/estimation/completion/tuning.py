"""The expert settings of the paper's methods."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...checks import one_of, real_number, whole_number

LIFTINGS = ("hankel", "double-hankel", "toeplitz", "wrap-hankel")
DESIGNS = ("geometry", "leverage")


@dataclass(frozen=True)
class Tuning:
    """Expert settings of the paper's methods: wli, wli-emac, wli-demac, emac and demac.

    These methods fill in the signal g at all N grid points, for each of T snapshots, by solving

        minimise |W_L H(g) W_R|_*  subject to  |g - y| <= noise_std sqrt(M T) at the M antennas

    Here y holds the measured samples, H(g) is the lifted matrix, W_L and W_R are the weights, and |.|_* is the nuclear
    norm, which is the sum of the singular values. The solver is the alternating direction method of multipliers
    (ADMM). No setting has a unit.

    Attributes:
        lifting: How H(g) is built: "hankel", "double-hankel", "toeplitz" or "wrap-hankel". None takes the method's own.
        pencil: The rows d of each snapshot's block. The block has N - d + 1 columns, twice as many if it is a double
            Hankel matrix, and N if it wraps. None makes a Hankel matrix about square.
        time_pencil: How many snapshots' blocks stand above each other. With 1 they stand side by side. More than 1
            suits only sources that are pure tones.
        design: How wli-emac and wli-demac choose their diagonal weights. "geometry" solves the paper's linear program,
            which needs only the antennas' places. "leverage" lowers the leverage scores of a first completion.
        weight_bounds: The least and the most that such a weight may be, where uniform weights are 1.
        weights: Your own weights as a pair (left, right), in place of the method's. A two-dimensional array is W_L or
            W_R itself, and may be complex. A flat list holds the squares of a diagonal matrix's entries, all above 0.
            The left must fit the rows and the right the columns, either of one snapshot's block or of the whole of
            H(g). Their scale does not matter.
        gamma: If given, the constraint is dropped, and gamma / 2 |g - y|^2 is added to the cost. The samples and the
            weights are first scaled to a root mean square of 1.
        rho: The ADMM's penalty, for samples and weights so scaled. It changes the speed and not the optimum. None
            chooses it from the matrix's size.
        tolerance: The ADMM stops when its relative primal and dual residuals are both below this.
        max_iterations: The ADMM gives up after so many iterations, and the status is then "not_converged".
    """

    lifting: str | None = None
    pencil: int | None = None
    time_pencil: int = 1
    design: str = "geometry"
    weight_bounds: tuple[float, float] = (0.7, 1.3)
    weights: tuple[ArrayLike, ArrayLike] | None = None
    gamma: float | None = None
    rho: float | None = None
    tolerance: float = 5e-4
    max_iterations: int = 5000

    def __post_init__(self) -> None:
        if self.lifting is not None:
            one_of("lifting", self.lifting, LIFTINGS)
        one_of("design", self.design, DESIGNS)
        for name in ("pencil", "time_pencil", "max_iterations"):
            if name != "pencil" or self.pencil is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1, 2**31 - 1))
        for name in ("gamma", "rho"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), above=0)
        real_number("tolerance", self.tolerance, minimum=0)
        if len(self.weight_bounds) != 2:
            raise ValueError(f"weight_bounds must be two numbers, such as (0.7, 1.3), not {self.weight_bounds!r}")
        low = real_number("the lower weight bound", self.weight_bounds[0], above=0, maximum=1)
        high = real_number("the upper weight bound", self.weight_bounds[1], minimum=1)
        object.__setattr__(self, "weight_bounds", (low, high))
        if self.weights is not None and len(self.weights) != 2:
            raise ValueError("weights must be a pair: the left weights and the right weights")


DEFAULT_TUNING = Tuning()


@dataclass(frozen=True)
class Variant:
    """What tells the paper's methods apart."""

    lifting: str
    weighted: bool
    learned: bool = False
    """Whether the weights are full matrices learned from the frame. The angles then come from ESPRIT."""

    def learns_weights(self, tuning: Tuning) -> bool:
        return self.learned and tuning.weights is None
