"""The picture of `wlidoa locate`. It needs no display and no map tiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..locating.hunt import Hunt
from ..locating.sphere import Observers, coordinates_deg, mean_place, place_at

_FIX, _ROUTE, _BEARINGS = "#c0392b", "#1f4a7a", "#808080"


class _Plan:
    """Draws in metres east and north of one place."""

    def __init__(self, origin: np.ndarray) -> None:
        self._origin = Observers(origin[None])

    def metres(self, coordinates_deg: np.ndarray) -> np.ndarray:
        places = place_at(coordinates_deg[..., 0], coordinates_deg[..., 1]).reshape(-1, 3)
        return np.hstack(self._origin.offsets_m(places)).reshape(coordinates_deg.shape)

    def draw(self, axes: Axes, hunt: Hunt, labelled: bool) -> None:
        rays = self.metres(hunt.rays())
        opacity = min(0.8, 4 / np.sqrt(len(rays) + 20))
        axes.add_collection(LineCollection(rays, colors=_BEARINGS, linewidths=0.7, alpha=opacity, label="bearings"))
        axes.plot(*self.metres(hunt.route).T, color=_ROUTE, label="route" if len(hunt.route) > 1 else None)
        axes.plot(*rays[:, 0].T, ".", color=_ROUTE, markersize=4, label="where they were taken")
        if hunt.fix:
            point = self.metres(np.array([hunt.fix.latitude_deg, hunt.fix.longitude_deg]))
            axes.plot(*point, "+", color="black", markersize=10, label="fix")
            axes.plot(*self.metres(hunt.region()).T, color=_FIX, linewidth=1, label="95% region")
            if labelled:
                axes.annotate(hunt.name, point, (4, 4), textcoords="offset points", parse_math=False)
        axes.set(aspect="equal", xlabel="metres east", ylabel="metres north")

    def shade(self, axes: Axes, hunt: Hunt) -> None:
        if (grid := hunt.likelihood) is None:
            return
        rows, columns = grid.values.shape
        latitudes_deg = np.linspace(grid.north_deg, grid.south_deg, rows + 1)
        corners_deg = np.meshgrid(latitudes_deg, np.linspace(grid.west_deg, grid.east_deg, columns + 1), indexing="ij")
        east_m, north_m = np.moveaxis(self.metres(np.stack(corners_deg, -1)), -1, 0)
        mesh = axes.pcolormesh(east_m, north_m, grid.values, cmap="Oranges", vmin=0, vmax=1.3, rasterized=True)
        axes.set(xlim=(east_m.min(), east_m.max()), ylim=(north_m.min(), north_m.max()))
        axes.figure.colorbar(
            mesh, ax=axes, label="likelihood", shrink=0.7, boundaries=np.linspace(0, 1, 51), ticks=[0, 1]
        )


def hunt_figure(hunts: Sequence[Hunt]) -> Figure:
    """Draw the bearings and the fixes from above. A single hunt also gets a close view of its likelihood."""
    fixes_deg = [(hunt.fix.latitude_deg, hunt.fix.longitude_deg) for hunt in hunts if hunt.fix]
    seen_deg = np.vstack([*(hunt.bearings[:, :2] for hunt in hunts), *(hunt.route for hunt in hunts), *fixes_deg])
    centres = place_at(*np.transpose(fixes_deg or seen_deg))
    origin, alone = mean_place(centres, np.ones(len(centres))), len(hunts) == 1
    plan, figure = _Plan(origin), Figure(figsize=(12, 6.2) if alone else (8, 8), layout="constrained")
    whole, *close = figure.subplots(1, 1 + alone, squeeze=False)[0]
    for hunt in hunts:
        plan.draw(whole, hunt, labelled=not alone)
    seen_m = plan.metres(seen_deg)
    middle_m, half_m = (seen_m.min(axis=0) + seen_m.max(axis=0)) / 2, max(0.62 * np.ptp(seen_m, axis=0).max(), 100)
    whole.set(xlim=(middle_m[0] - half_m, middle_m[0] + half_m), ylim=(middle_m[1] - half_m, middle_m[1] + half_m))
    by_label = dict(zip(*whole.get_legend_handles_labels()[::-1], strict=True))
    whole.legend(by_label.values(), by_label, fontsize="small")
    for axes in close:
        plan.draw(axes, hunts[0], labelled=False)
        plan.shade(axes, hunts[0])
    where = "{:.5f}, {:.5f}".format(*coordinates_deg(origin))
    fix = hunts[0].fix if alone else None
    title = f"Within {fix.radius_m:,.0f} m of {where}" if fix else f"{'' if fixes_deg else 'No fix. '}Around {where}"
    figure.suptitle(title)
    return figure
