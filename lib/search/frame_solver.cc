#include "search/frame_solver.h"
#include "linalg/algebra.h"
#include "manifold/surroundings.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
// The hypotheses that matter to the completion, where a false path costs no more than a missing
// one.
std::vector<std::pair<VectorXd, double>>
weighted_for_completion(const std::vector<Hypothesis>& hypotheses)
{
    std::vector<std::pair<double, Index>> costs;
    for (const Hypothesis& one : hypotheses)
        costs.emplace_back(-one.log_evidence - uses("completion_credit") *
                                                   prior::completion_credit * double(one.count()),
                           Index(costs.size()));
    std::sort(costs.begin(), costs.end());
    std::vector<std::pair<VectorXd, double>> weighted;
    for (const auto& [cost, k] : costs)
        if (const double weight = std::exp(costs[0].first - cost); weight > effort::least_weight)
            weighted.emplace_back(hypotheses[size_t(k)].directions, weight);
    return weighted;
}

bool is_silent(const std::vector<Subspace>& subspaces)
{
    return std::all_of(subspaces.begin(), subspaces.end(),
                       [](const Subspace& one) { return one.is_long() && one.rank == 0; });
}

void keep_strongest(Sources& found)
{
    Index strongest = 0;
    found.powers.maxCoeff(&strongest);
    for (VectorXd* values : {&found.directions, &found.powers, &found.variances})
        *values = VectorXd::Constant(1, (*values)(strongest));
}
} // namespace

FrameSolver::FrameSolver(std::shared_ptr<const Manifold> manifold, MatrixXd distances)
    : d_manifold(std::move(manifold)), d_distances(std::move(distances))
{
    require(d_manifold && d_distances.rows() == d_manifold->sensors() &&
                d_distances.cols() == d_distances.rows() && d_distances.allFinite(),
            "there must be a manifold, and a finite distance for each pair of its sensors");
}

const FrameSolver::Surroundings& FrameSolver::surroundings() const
{
    std::call_once(d_made, [this] {
        const MatrixXcd coupling = dipole_coupling(d_distances);
        d_surroundings.noise = NoiseKinds(ambient_correlations(d_distances, coupling));
        if (d_manifold->sensors() <= effort::few_sensors)
            d_surroundings.coupled = d_manifold->coupled(coupling);
    });
    return d_surroundings;
}

Subspace FrameSolver::subspace_of(const Snapshots& group, bool noise_given) const
{
    const Index sensors = group.sensors.size();
    if (group.count < double(prior::long_record * sensors) || group.columns.cols() < sensors)
        return short_subspace(group);
    const MatrixXcd covariance = times(group.columns, group.columns.adjoint()) / group.count;
    const NoiseKinds& noise = surroundings().noise;
    return sensors == d_manifold->sensors()
               ? find_signal_rank(covariance, group.count, noise, *d_manifold, group.sensors,
                                  noise_given)
               : find_signal_rank(covariance, group.count, noise.at(group.sensors), *d_manifold,
                                  group.sensors, noise_given);
}

std::vector<Subspace> FrameSolver::analyse(const Problem& problem) const
{
    problem.check(d_manifold->sensors());
    std::vector<Subspace> subspaces;
    for (const Snapshots& group : problem.groups)
        subspaces.push_back(subspace_of(group, problem.noise_power.has_value()));
    return subspaces;
}

Measurements FrameSolver::measurements(const Problem& problem,
                                       const std::vector<Subspace>& subspaces, Index sources) const
{
    Measurements data = measurements_of(problem, subspaces, sources);
    data.manifold = d_manifold;
    // On many sensors coupling is a small error like any other.
    if (data.noise_known && problem.may_couple && d_manifold->sensors() <= effort::few_sensors)
        data.coupled = surroundings().coupled;
    if (sources > data.max_count())
        throw std::invalid_argument(
            std::to_string(sources) +
            " sources are more than these sensors and snapshots can place; the most is " +
            std::to_string(data.max_count()) +
            ", and method coarray finds more if they are independent");
    return data;
}

Sources FrameSolver::solve(const Problem& problem, Index sources, const Directions& start) const
{
    const std::vector<Subspace> subspaces = analyse(problem);
    const bool silent = is_silent(subspaces);
    Sources found;
    if (sources == 0 || (silent && sources < 0)) {
        found.residual = problem.energy();
        found.noise_power = found.residual / problem.values();
        return found;
    }
    const Measurements data = measurements(problem, subspaces, sources);
    const AdaptiveResult result = fit_adaptive(data, start);

    const Summary& summary = result.summary;
    const Index count = summary.directions.size();
    VectorXd paths(count + summary.others.size());
    paths.head(count) = summary.directions;
    paths.tail(summary.others.size()) = summary.others;
    const LinearFit fit = linear_fit(*d_manifold, problem, paths);
    found.posterior = silent ? Posterior() : summary.posterior;
    found.directions = summary.directions;
    found.powers = fit.powers.head(count);
    found.variances = summary.variances;
    found.residual = paths.size() == count
                         ? fit.residual
                         : linear_fit(*d_manifold, problem, found.directions).residual;
    found.noise_power = fit.noise_power;
    if (count > 0)
        found.array_error = summary.error;
    found.fault = result.fault;
    found.hypotheses = weighted_for_completion(result.hypotheses);
    found.admm = result.admm;
    found.rounds = result.rounds;

    // Clipping mixes the sources into paths from other directions, which fit as well as true ones.
    if (problem.overdrive && count > 1 && sources < 0 && uses("clipping"))
        keep_strongest(found);
    return found;
}

VectorXd FrameSolver::read_out(const Problem& problem, Index sources, const MatrixXcd& basis,
                               Index rank) const
{
    require(basis.allFinite(), "the basis must be finite");
    const std::vector<Subspace> subspaces = analyse(problem);
    if (sources == 0 || (is_silent(subspaces) && sources < 0))
        return {};
    return fit_subspace(measurements(problem, subspaces, sources), basis, rank);
}

} // namespace gr::wlidoa
