#include "model/faults.h"
#include "linalg/algebra.h"
#include "model/constants.h"
#include "model/posterior.h"
#include "search/plane_waves.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::wlidoa
{
namespace
{
Directions greedy_fit(const Measurements& data, Index signals)
{
    PlaneWaveFitter fitter(data.for_fitting(signals), signals);
    Fit fit;
    for (Index count = 0; count < signals; ++count) {
        const Directions present = fit.directions;
        fit.residual = std::numeric_limits<double>::infinity();
        for (const double addition : fitter.best_additions(present, effort::fault_starts))
            if (const Fit trial = fitter.polish(with(present, addition), effort::tolerance);
                trial.residual < fit.residual)
                fit = trial;
    }
    return fit.directions;
}

// What the paths predict at every sensor, with their amplitudes fitted at `trusted`.
MatrixXcd predicted(const Measurements& data, const Directions& directions, const VectorXi& trusted)
{
    const Group& group = data.groups[0];
    const MatrixXcd paths =
        group.gains.asDiagonal() * data.manifold->steering_vectors(directions, group.sensors);
    const MatrixXcd rows = rows_of(paths, trusted), columns = rows_of(group.columns, trusted);
    MatrixXcd gram = times(rows.adjoint(), rows), scratch(directions.size(), 2);
    gram.diagonal().array() += min_independence;
    invert(gram, scratch);
    return times(paths, times(gram, times(rows.adjoint(), columns)));
}

// One sensor has a gain and phase of its own, and the others tell the paths.
Fault one_channel(const Measurements& data, Index signals, Index sensor)
{
    const Group& whole = data.groups[0];
    VectorXi others(whole.sensors.size() - 1);
    for (Index m = 0; m < others.size(); ++m)
        others(m) = int(m + (m >= sensor));
    Measurements rest = data;
    Group& group = rest.groups[0];
    group.sensors = whole.sensors(others);
    group.gains = whole.gains(others);
    group.columns = rows_of(whole.columns, others);
    Fault fault{FaultKind::none, sensor, sensor, {}};
    if (rest.spare_values(signals) <= 0)
        return fault;
    fault.hypothesis = Model(rest).evaluate(greedy_fit(rest, signals), signals);

    const double ratio =
        whole.columns.row(sensor).head(signals).norm() /
        std::max(
            std::sqrt(tiny),
            predicted(data, fault.hypothesis.directions, others).row(sensor).head(signals).norm());
    // A jump in phase leaves the gain as good as the others'. Any other fault leaves it anywhere.
    const double spread = std::max(fault.hypothesis.error, prior::least_gain_error),
                 log_ratio = std::log(std::max(ratio, prior::least_error));
    const double phase_only = prior::phase_jump_share * std::exp(-square(log_ratio / spread) / 2) /
                              (std::sqrt(two_pi) * spread);
    const double any_gain = (1 - prior::phase_jump_share) / (-2 * std::log(prior::least_error));
    fault.kind = phase_only > any_gain       ? FaultKind::phase
                 : ratio < prior::most_error ? FaultKind::dead
                                             : FaultKind::gain;
    // From a density in log gain and phase to one in the complex plane.
    fault.hypothesis.log_evidence +=
        std::log((phase_only + any_gain) / 2) -
        std::log(std::max(std::norm(whole.columns(sensor, 0)),
                          square(prior::least_error) * whole.power(0)));
    for (Index t = 1; t < whole.columns.cols(); ++t) {
        const Index part = whole.part_of(t);
        const double expected =
            part < whole.signals
                ? whole.power(part)
                : whole.noise(part) + square(prior::rounding_error) * whole.power(0);
        fault.hypothesis.log_evidence -=
            whole.snapshots_in(part) /
                (part < whole.signals ? 1 : double(whole.columns.cols() - whole.signals)) *
                std::log(expected) +
            std::norm(whole.columns(sensor, t)) / expected;
    }
    return fault;
}

Fault two_swapped(Measurements data, Index signals, Index sensor, Index other)
{
    std::swap(data.groups[0].sensors(sensor), data.groups[0].sensors(other));
    return {FaultKind::swapped, sensor, other,
            Model(data).evaluate(greedy_fit(data, signals), signals)};
}
} // namespace

Fault likeliest_fault(const Measurements& measurements, Index signals)
{
    Measurements data = measurements;
    data.given_count = -1;
    const Index sensors = data.groups[0].sensors.size();
    constexpr Index spare_sensors = 3; // the suspect, and two that check the fit
    if (data.groups.size() > 1 || signals < 1 ||
        signals > std::min(sensors - spare_sensors, data.max_count()))
        return {};
    VectorXi order(sensors);
    std::iota(order.begin(), order.end(), 0);
    // On many sensors, one fault cannot hide the true paths, and so shows in their residual.
    if (sensors > effort::suspects && uses("few_suspects")) {
        VectorXd misfits =
            (data.groups[0].columns - predicted(data, greedy_fit(data, signals), order))
                .rowwise()
                .squaredNorm();
        // The quietest channel has the most weight, so the fit may follow it and hide it.
        Index quietest = 0;
        data.groups[0].gains.maxCoeff(&quietest);
        misfits(quietest) = std::numeric_limits<double>::infinity();
        std::sort(order.begin(), order.end(),
                  [&](Index a, Index b) { return misfits(a) > misfits(b); });
        order.conservativeResize(effort::suspects);
    }

    const double odds =
        prior::fault * (measurements.given_count == signals ? prior::given_count : 1);
    const double pairs = double(sensors * (sensors - 1)) / 2;
    std::vector<Fault> faults;
    for (Index a = 0; a < order.size(); ++a) {
        faults.push_back(one_channel(data, signals, order[a]));
        faults.back().hypothesis.log_evidence += std::log(odds / double(sensors));
        for (Index b = 0; b < a; ++b) {
            faults.push_back(two_swapped(data, signals, std::min(order[a], order[b]),
                                         std::max(order[a], order[b])));
            faults.back().hypothesis.log_evidence += std::log(odds * prior::swapped / pairs);
        }
    }
    std::sort(faults.begin(), faults.end(), [](const Fault& a, const Fault& b) {
        return a.hypothesis.log_evidence > b.hypothesis.log_evidence;
    });
    std::vector<Hypothesis> rivals;
    for (size_t f = 1; f < faults.size(); ++f)
        rivals.push_back(faults[f].hypothesis);
    faults[0].rivals = log_total_evidence(rivals);
    return faults[0];
}

} // namespace gr::wlidoa
