#include <gnuradio/wlidoa/estimator.h>

#include "checkpoint.h"
#include "linalg/algebra.h"
#include "model/constants.h"
#include "search/frame_solver.h"

#include <algorithm>
#include <numeric>
#include <set>

namespace gr::wlidoa
{
namespace
{
// On the coarsest grid that holds the elements. Other points would add only aliases.
std::unique_ptr<FrameSolver> solver_for(const std::vector<int>& elements, double spacing)
{
    const std::set<int> distinct(elements.begin(), elements.end());
    require(elements.size() >= 2 && elements.size() <= 256 && distinct.size() == elements.size() &&
                *distinct.begin() >= 0,
            "elements must be 2 to 256 different grid indices, from 0 up");
    VectorXi points =
        VectorXi::Map(elements.data(), Index(elements.size())).array() - *distinct.begin();
    MatrixXd distances(points.size(), points.size());
    int step = 0;
    for (Index m = 0; m < points.size(); ++m) {
        step = std::gcd(step, points(m));
        distances.col(m) = spacing * (points.array() - points(m)).abs().cast<double>();
    }
    points /= step;
    return std::make_unique<FrameSolver>(
        std::make_shared<Manifold>(points.cast<double>(), Index(points.maxCoeff()) + 1,
                                   FieldOfView::line(spacing * step)),
        distances);
}

// The square-root covariance: at most as many columns as sensors, with the same outer products.
MatrixXcd compressed(const MatrixXcd& columns)
{
    if (columns.cols() <= columns.rows())
        return columns;
    VectorXd energies;
    MatrixXcd vectors;
    eigenpairs(times(columns, columns.adjoint()), energies, vectors);
    return vectors * energies.cwiseMax(0).cwiseSqrt().asDiagonal();
}

// The rows of the Python package's status table that one frame can meet.
Status status_of(const Posterior& posterior, bool confusable)
{
    const bool none = posterior.confirmed == 0;
    if (posterior.fault_matters || (none && posterior.misfit_mass > 1 - prior::confidence))
        return Status::poor_fit;
    if (none && (posterior.further_mass < prior::confidence || posterior.unconfirmed == 0))
        return Status::no_source;
    return posterior.unconfirmed > 0 || confusable ? Status::ambiguous : Status::ok;
}

std::vector<double> listed(const VectorXd& values)
{
    return {values.data(), values.data() + values.size()};
}
} // namespace

struct Estimator::State {
    std::unique_ptr<FrameSolver> solver;
    std::atomic<unsigned> cancellations{0};
};

Estimator::Estimator(const std::vector<int>& elements, double spacing)
    : d_state(new State{solver_for(elements, spacing)})
{
}

Estimator::Estimator(Estimator&&) noexcept = default;
Estimator& Estimator::operator=(Estimator&&) noexcept = default;
Estimator::~Estimator() = default;

void Estimator::cancel()
{
    ++d_state->cancellations;
}

Estimate Estimator::estimate(const std::vector<std::complex<float>>& samples,
                             const FrameHints& hints) const
{
    const CancelledByChange cancellation(d_state->cancellations);
    const FrameSolver& solver = *d_state->solver;
    const Index sensors = solver.manifold().sensors(), snapshots = Index(samples.size()) / sensors;
    require(snapshots >= 1 && Index(samples.size()) == snapshots * sensors,
            "samples must hold whole snapshots, each with one value a channel");
    require(hints.sources.value_or(0) >= 0 && hints.noise_std.value_or(0) >= 0,
            "sources and noise_std must be 0 or more");
    require(hints.independent_share > 0 && hints.independent_share <= 1,
            "independent_share must be above 0 and at most 1");

    MatrixXcd columns = Eigen::MatrixXcf::Map(samples.data(), sensors, snapshots).cast<Complex>();
    Mask live = Mask::Ones(sensors, snapshots);
    const Survey survey = normalise(columns, live);
    if (survey.rms == 0)
        return {survey.finite ? Status::no_signal : Status::invalid_input, {}, {}, {}};

    const VectorXi channels = VectorXi::Map(survey.channels.data(), Index(survey.channels.size()));
    const double count = std::max(1.0, std::round(double(snapshots) * hints.independent_share));
    Problem problem{
        {{channels, compressed(rows_of(columns, channels)) * std::sqrt(count / double(snapshots)),
          count}}};
    if (hints.noise_std)
        problem.noise_power = std::pow(std::min(*hints.noise_std / survey.rms, 1e6), 2);
    const Sources found = solver.solve(problem, hints.sources.value_or(-1));
    const Report named =
        report(solver.manifold(), found.directions, found.powers, found.variances, survey.rms);
    return {status_of(found.posterior, named.confusable), listed(named.angles_deg),
            listed(named.powers_db), listed(named.std_deg)};
}

} // namespace gr::wlidoa
