#include "search/problem.h"

#include <cmath>
#include <limits>

namespace gr::wlidoa
{

Survey normalise(Eigen::Ref<MatrixXcd> samples, Eigen::Ref<Mask> live)
{
    const Index channels = samples.rows(), snapshots = samples.cols();
    require(live.rows() == channels && live.cols() == snapshots,
            "live must have the samples' shape");
    for (Index m = 0; m < channels; ++m) {
        Index t = 0;
        while (t < snapshots && !(live(m, t) && samples(m, t) != 0.0))
            ++t;
        if (t == snapshots)
            live.row(m).setZero();
    }

    Survey survey;
    double peak = 0, values = 0;
    for (Index t = 0; t < snapshots; ++t) {
        const bool enough = live.col(t).count() >= 2;
        for (Index m = 0; m < channels; ++m) {
            if (!(live(m, t) = enough && live(m, t)))
                samples(m, t) = 0;
            const double real = std::abs(samples(m, t).real()),
                         imag = std::abs(samples(m, t).imag());
            survey.finite &= std::isfinite(real) && std::isfinite(imag);
            survey.steady &= live(m, t) == live(m, 0);
            peak = std::max(peak, std::max(real, imag));
            values += live(m, t);
        }
    }
    for (Index m = 0; m < channels; ++m)
        if (live.row(m).any())
            survey.channels.push_back(int(m));
    if (!survey.finite || peak < std::numeric_limits<double>::min())
        return survey;
    // Two steps, so that squaring neither overflows nor underflows.
    samples *= 1 / peak;
    const double rms = std::sqrt(samples.squaredNorm() / values);
    samples *= 1 / rms;
    survey.rms = peak * rms;
    return survey;
}

void Problem::check(Index sensors) const
{
    require(!groups.empty(), "there must be a group of snapshots");
    for (const Snapshots& group : groups) {
        require(group.sensors.size() >= 2 && group.sensors.minCoeff() >= 0 &&
                    group.sensors.maxCoeff() < sensors,
                "a group needs two or more of the manifold's sensors");
        require(group.columns.rows() == group.sensors.size() && group.columns.cols() >= 1 &&
                    group.columns.cols() <= group.columns.rows() && group.columns.allFinite() &&
                    group.count >= 1,
                "a group needs a finite row for each sensor, and no more columns than rows");
    }
}

double Problem::energy() const
{
    double total = 0;
    for (const Snapshots& group : groups)
        total += group.columns.squaredNorm();
    return total;
}

double Problem::count() const
{
    double total = 0;
    for (const Snapshots& group : groups)
        total += group.count;
    return total;
}

double Problem::values() const
{
    double total = 0;
    for (const Snapshots& group : groups)
        total += group.count * double(group.sensors.size());
    return total;
}

} // namespace gr::wlidoa
