#include "completion/toeplitz.h"
#include "linalg/algebra.h"

#include <cmath>

namespace gr::wlidoa
{

bool inverse_factor(const VectorXcd& column, MatrixXcd& factor)
{
    const Index size = column.size();
    // T times these has `error` at its start or its end, and zeros elsewhere. The second grows to
    // the left.
    VectorXcd forward = VectorXcd::Zero(size), backward = forward;
    forward(0) = backward(size - 1) = 1;
    double error = column(0).real();
    for (Index k = 0; error > 0; ++k) {
        factor.col(k).head(k + 1) = backward.tail(k + 1) * (1 / std::sqrt(error));
        if (k + 1 == size)
            return true;
        const Complex reflection = column.segment(1, k + 1).dot(backward.tail(k + 1)) / error;
        error *= 1 - std::norm(reflection);
        const double real = reflection.real(), imag = reflection.imag();
        auto* __restrict f = reinterpret_cast<double*>(forward.data());
        auto* __restrict b = reinterpret_cast<double*>(backward.data() + size - k - 2);
        for (Index i = 0; i < 2 * (k + 2); i += 2) {
            const double fr = f[i], fi = f[i + 1], br = b[i], bi = b[i + 1];
            f[i] = fr - real * br - imag * bi;
            f[i + 1] = fi - real * bi + imag * br;
            b[i] = br - real * fr + imag * fi;
            b[i + 1] = bi - real * fi - imag * fr;
        }
    }
    return false;
}

ToeplitzBasis::ToeplitzBasis(Index size)
    : d_conjugate_atoms(2 * size - 1, size), d_cosecants(2 * size - 1)
{
    // Half steps, because the centre of an even line lies between two points.
    const Index count = 2 * size - 1, turn = 2 * count;
    VectorXcd roots(turn);
    for (Index k = 0; k < turn; ++k)
        roots(k) = std::polar(1.0, two_pi * double(k) / double(turn));
    for (Index n = 0; n < size; ++n) {
        const Index step = (2 * n - (size - 1) + turn) % turn;
        for (Index l = 0, phase = 0; l < count; ++l) {
            d_conjugate_atoms(l, n) = roots(phase);
            phase += phase + step < turn ? step : step - turn;
        }
    }
    d_half_steps = roots.head(count);
    for (Index l = 0; l < count; ++l)
        d_cosecants(l) = l > 0 ? 1 / roots(l).imag() : 0;
}

VectorXcd ToeplitzBasis::column(const VectorXd& powers) const
{
    return adjoint_times(d_conjugate_atoms, d_conjugate_atoms.col(0).cwiseProduct(powers));
}

ToeplitzBasis::Kernel::Kernel(const ToeplitzBasis& basis, const MatrixXcd& factor)
    : d_cosecants(basis.d_cosecants)
{
    const Index size = factor.rows();
    VectorXcd coefficients = factor.col(size - 1);
    const VectorXcd values =
        times(basis.d_conjugate_atoms, coefficients).cwiseProduct(basis.d_half_steps);
    for (Index n = 0; n < size; ++n)
        coefficients(n) *= double(2 * n - size + 2);
    const VectorXcd derivatives =
        times(basis.d_conjugate_atoms, coefficients).cwiseProduct(basis.d_half_steps);
    d_real = values.real();
    d_imag = values.imag();
    d_diagonal = derivatives.cwiseProduct(values.conjugate()).real();
}

void ToeplitzBasis::Kernel::lower(Index j, double* __restrict out) const
{
    const double *real = d_real.data() + j, *imag = d_imag.data() + j,
                 *cosecants = d_cosecants.data();
    for (Index i = 0, end = d_real.size() - j; i < end; ++i)
        out[i] = (imag[i] * real[0] - real[i] * imag[0]) * cosecants[i];
    out[0] = d_diagonal(j);
}

} // namespace gr::wlidoa
