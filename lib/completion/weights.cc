#include "completion/weights.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

VectorXd cheapest(const VectorXd& costs, WeightBounds bounds)
{
    require(costs.allFinite(), "costs must be finite");
    const auto [low, high] = bounds;
    VectorXd weights = (costs * 1e10).array().round(), ranked = weights;
    std::sort(ranked.begin(), ranked.end());
    for (double& weight : weights) {
        const auto [first, last] = std::equal_range(ranked.begin(), ranked.end(), weight);
        const double spare =
            (1 - low) * double(costs.size()) - (high - low) * double(first - ranked.begin());
        weight = low + std::min(std::max(spare / double(last - first), 0.0), high - low);
    }
    return weights;
}

VectorXd square_weights(const Mask& observed, WeightBounds bounds)
{
    const Index size = observed.size(), pencil = (size + 1) / 2;
    require(size % 2 == 1, "a square Hankel matrix needs an odd number of points");
    VectorXd costs = VectorXd::Zero(pencil);
    for (Index row = 0; row < pencil; ++row)
        for (Index n = row; n < row + pencil; ++n)
            costs(row) += observed(n) ? 0 : 1 / double(std::min(n + 1, size - n));
    return cheapest(costs, bounds);
}

} // namespace gr::wlidoa
