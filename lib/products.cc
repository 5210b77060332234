#include <gnuradio/wlidoa/products.h>

#include <algorithm>

namespace gr::wlidoa
{
namespace
{
using Stride = Eigen::OuterStride<>;

// A complex matrix is a real one of twice the rows, with real and imaginary parts in turn.
Eigen::Map<const MatrixXd, 0, Stride> reals(Products::Input m)
{
    return {reinterpret_cast<const double*>(m.data()), 2 * m.rows(), m.cols(),
            Stride(2 * m.outerStride())};
}

Eigen::Map<MatrixXd, 0, Stride> writable_reals(Products::Output m)
{
    return {reinterpret_cast<double*>(m.data()), 2 * m.rows(), m.cols(),
            Stride(2 * m.outerStride())};
}
} // namespace

// Each column of `a`, then j times it: as a real matrix, that is multiplication by `a`.
Eigen::Map<MatrixXcd> Products::with_quadratures(Input a)
{
    Eigen::Map<MatrixXcd> both(d_scratch.data(), a.rows(), 2 * a.cols());
    for (Index k = 0; k < a.cols(); ++k) {
        const double* __restrict from = reinterpret_cast<const double*>(a.col(k).data());
        double* __restrict plain = reinterpret_cast<double*>(both.col(2 * k).data());
        double* __restrict turned = reinterpret_cast<double*>(both.col(2 * k + 1).data());
        std::copy_n(from, 2 * a.rows(), plain);
        for (Index i = 0; i < 2 * a.rows(); i += 2) {
            turned[i] = -from[i + 1];
            turned[i + 1] = from[i];
        }
    }
    return both;
}

void Products::multiply(Input a, Input b, Output out)
{
    writable_reals(out).noalias() = reals(with_quadratures(a)) * reals(b);
}

void Products::adjoint_multiply(Input a, Input b, Output out)
{
    writable_reals(out).noalias() = reals(with_quadratures(a)).transpose() * reals(b);
}

void Products::multiply_adjoint(Input a, Input b, Output out)
{
    // `a` times the real part of each row of `b`, then times its imaginary part.
    Eigen::Map<MatrixXcd> parts(d_scratch.data(), out.rows(), 2 * out.cols());
    writable_reals(parts).noalias() = reals(a) * reals(b).transpose();
    for (Index k = 0; k < out.cols(); ++k) {
        const double* __restrict real = reinterpret_cast<double*>(parts.col(2 * k).data());
        const double* __restrict imaginary = reinterpret_cast<double*>(parts.col(2 * k + 1).data());
        double* __restrict sum = reinterpret_cast<double*>(out.col(k).data());
        for (Index i = 0; i < 2 * out.rows(); i += 2) {
            sum[i] = real[i] + imaginary[i + 1];
            sum[i + 1] = real[i + 1] - imaginary[i];
        }
    }
}

} // namespace gr::wlidoa
