#include "model/beam_test.h"
#include "linalg/algebra.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
// Past this count the logs of the gamma function cancel to rounding errors.
constexpr double longest_record = 1e9;

// The highest peak of |Z^H W a|^2 / |W a|^2, if there is one.
VectorXd highest_peak(const Manifold& manifold, const VectorXi& sensors, const MatrixXcd& whitening,
                      const MatrixXcd& columns)
{
    const Scan& scan = manifold.scan();
    const Scan::Spectrum energies = scan.energies(sensors, VectorXd::Ones(sensors.size()));
    const auto beam = [&](const MatrixXcd& matrix) {
        Scan::Spectrum spectrum = scan.zeros();
        scan.add_beam(matrix.normalized().cast<std::complex<float>>(), 0, sensors, energies,
                      spectrum);
        return spectrum;
    };
    Scan::Spectrum spectrum = beam(adjoint_times(whitening, columns)) /
                              beam(whitening.adjoint()).max(std::numeric_limits<float>::min());
    return scan.peaks(spectrum, 1);
}
} // namespace

bool passes_beam_test(const Manifold& manifold, const VectorXi& sensors, const MatrixXcd& whitening,
                      const MatrixXcd& columns, double count, double false_alarms)
{
    if (!uses("beam_test"))
        return false;
    const VectorXd peak = highest_peak(manifold, sensors, whitening, columns);
    if (peak.size() == 0)
        return false;
    MatrixXcd derivatives;
    const MatrixXcd a = times(whitening, manifold.steering_vectors(peak, sensors, &derivatives));
    derivatives = times(whitening, derivatives);
    const double x =
        std::min(1 - prior::rounding_floor, adjoint_times(columns, a).squaredNorm() /
                                                (a.squaredNorm() * columns.squaredNorm() + tiny));

    // In one direction, noise gives x a beta distribution, whose tail is its density over its
    // decay.
    const double T = std::min(count, longest_record), all = T * double(sensors.size()),
                 rest = all - T;
    if (x * all <= T)
        return false;
    const double decay = rest / (1 - x) - (T - 1) / x;
    const double log_density = std::lgamma(all) - std::lgamma(T) - std::lgamma(rest) +
                               (T - 1) * std::log(x) + (rest - 1) * std::log1p(-x);

    // Rice's formula counts the independent tries that the field of view holds at this height.
    double tries = manifold.extent();
    for (const auto derivative : derivatives.colwise()) {
        const double turning =
            (derivative.squaredNorm() - std::norm(a.col(0).dot(derivative)) / a.squaredNorm()) /
            a.squaredNorm();
        tries *= decay * std::sqrt(std::max(0.0, turning) * 2 * x * (1 - x) / (two_pi * all));
    }
    return log_density + std::log((1 + tries) / decay) < std::log(false_alarms);
}

} // namespace gr::wlidoa
