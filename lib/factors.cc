#include <gnuradio/wlidoa/factors.h>

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

Factors::Factors(Index rows, Index cols, Index capacity)
    : d_products(rows * capacity), d_left(rows, capacity), d_right(capacity, cols),
      d_scratch(rows, capacity), d_gram(capacity, capacity), d_pivot(capacity, 2), d_u(rows),
      d_v(cols)
{
}

// Power iterations. They need not converge, since the updates go on to refine the columns.
double Factors::leading_pair(const MatrixXcd& matrix)
{
    // A real chirp: it favours no direction, and conjugated data give conjugated factors.
    for (Index i = 0; i < d_v.size(); ++i)
        d_v(i) = double((i * i * 31 + (i + 3) * (d_width + 7) * 17) % 101) - 50.5;
    double value = 0;
    for (int step = 0; step < 3; ++step) {
        d_u.noalias() = matrix * d_v;
        d_u.normalize();
        d_v.noalias() = matrix.adjoint() * d_u;
        value = d_v.norm();
    }
    d_v.normalize();
    return value;
}

bool Factors::grow(MatrixXcd& remainder, Index count, double threshold)
{
    double value = leading_pair(remainder);
    if (value <= threshold)
        return false;
    for (const Index end = std::min(d_width + count, capacity()); d_width < end;) {
        d_left.col(d_width) = std::sqrt(value) * d_u;
        d_right.row(d_width) = std::sqrt(value) * d_v.adjoint();
        remainder.noalias() -= d_left.col(d_width) * d_right.row(d_width);
        if (++d_width < end)
            value = leading_pair(remainder);
    }
    return true;
}

// Turns G into (I / rho + G)^-1. At these sizes Gauss-Jordan and one product beat two triangular
// solves, and a positive definite matrix needs no pivoting.
void Factors::invert_gram(double rho)
{
    auto inverse = d_gram.topLeftCorner(d_width, d_width);
    inverse.diagonal().array() += 1 / rho;
    // In real arithmetic: a complex multiple of the pivot column mixes it and j times it.
    double* __restrict pivot = reinterpret_cast<double*>(d_pivot.col(0).data());
    double* __restrict quadrature = reinterpret_cast<double*>(d_pivot.col(1).data());
    for (Index k = 0; k < d_width; ++k) {
        const double reciprocal = 1 / inverse(k, k).real();
        inverse(k, k) -= 1;
        for (Index i = 0; i < d_width; ++i) {
            pivot[2 * i] = quadrature[2 * i + 1] = inverse(i, k).real() * reciprocal;
            pivot[2 * i + 1] = inverse(i, k).imag() * reciprocal;
            quadrature[2 * i] = -pivot[2 * i + 1];
        }
        inverse.col(k).setZero();
        inverse(k, k) = 1;
        for (Index j = 0; j < d_width; ++j) {
            double* __restrict column = reinterpret_cast<double*>(&inverse(0, j));
            const double real = column[2 * k], imaginary = column[2 * k + 1];
            for (Index i = 0; i < 2 * d_width; ++i)
                column[i] -= real * pivot[i] + imaginary * quadrature[i];
        }
    }
}

void Factors::update(const MatrixXcd& target, double rho)
{
    auto left = d_left.leftCols(d_width);
    auto right = d_right.topRows(d_width);
    auto gram = d_gram.topLeftCorner(d_width, d_width);
    auto product = d_scratch.leftCols(d_width);

    // S = F R (I / rho + R^H R)^-1
    d_products.multiply_adjoint(right, right, gram);
    invert_gram(rho);
    d_products.multiply_adjoint(target, right, product);
    d_products.multiply(product, gram, left);

    // R = F^H S (I / rho + S^H S)^-1
    d_products.adjoint_multiply(left, left, gram);
    invert_gram(rho);
    d_products.multiply(left, gram, product);
    d_products.adjoint_multiply(product, target, right);
}

void Factors::multiply(MatrixXcd& product)
{
    d_products.multiply(d_left.leftCols(d_width), d_right.topRows(d_width), product);
}

} // namespace gr::wlidoa
