#include "manifold/surroundings.h"
#include "linalg/algebra.h"

#include <cmath>

namespace gr::wlidoa
{
namespace
{
constexpr double dipole_ohms = 73, load_ohms = 50;

// Of exp(-j t) / t, by Simpson's rule in log t.
Complex exponential_integral(double from, double to)
{
    constexpr int steps = 16;
    const double step = std::log(to / from) / steps, factor = std::exp(step);
    Complex total = 0;
    for (int k = 0; k <= steps; ++k, from *= factor)
        total += std::polar(k % steps == 0 ? 1.0 : k % 2 ? 4.0 : 2.0, -from);
    return total * step / 3.0;
}

// Side by side, by the method of induced voltages.
Complex mutual_ohms(double distance)
{
    const double apart = two_pi * std::max(distance, 1e-4),
                 far = std::hypot(apart, two_pi / 2) + two_pi / 2;
    return 30.0 *
           (exponential_integral(apart * apart / far, apart) - exponential_integral(apart, far));
}
} // namespace

MatrixXcd dipole_coupling(const MatrixXd& distances)
{
    const Index sensors = distances.rows();
    MatrixXcd ohms = MatrixXcd::Identity(sensors, sensors), scratch(sensors, 2);
    for (Index j = 0; j < sensors; ++j)
        for (Index i = 0; i < j; ++i)
            ohms(i, j) = ohms(j, i) = mutual_ohms(distances(i, j)) / (dipole_ohms + load_ohms);
    MatrixXcd gram = times(ohms.adjoint(), ohms);
    invert(gram, scratch);
    return times(gram, ohms.adjoint());
}

std::vector<MatrixXcd> ambient_correlations(const MatrixXd& distances, const MatrixXcd& coupling)
{
    MatrixXcd horizon(distances.rows(), distances.cols()), sphere = horizon;
    for (Index n = 0; n < distances.size(); ++n) {
        const double phase = two_pi * distances(n);
        horizon(n) = j0(phase);
        sphere(n) = phase > 0 ? std::sin(phase) / phase : 1;
    }
    MatrixXcd coupled = times(times(coupling, horizon), coupling.adjoint());
    const VectorXd scale = coupled.diagonal().real().cwiseSqrt().cwiseInverse();
    return {horizon, sphere, scale.asDiagonal() * coupled * scale.asDiagonal()};
}

} // namespace gr::wlidoa
