#include <gnuradio/wlidoa/factors.h>

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

Factors::Factors(Index rows, Index cols, Index capacity)
    : d_left(rows, capacity), d_right(cols, capacity), d_scratch(rows, capacity),
      d_inverse(capacity, capacity), d_pivot(capacity), d_u(rows), d_v(cols)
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
        d_right.col(d_width) = std::sqrt(value) * d_v;
        remainder.noalias() -= d_left.col(d_width) * d_right.col(d_width).adjoint();
        if (++d_width < end)
            value = leading_pair(remainder);
    }
    return true;
}

// (I / rho + factor^H factor)^-1. At these sizes Gauss-Jordan and one product beat two triangular
// solves, and a positive definite matrix needs no pivoting.
void Factors::regularised_inverse(const Eigen::Ref<const MatrixXcd>& factor, double rho)
{
    auto inverse = d_inverse.topLeftCorner(d_width, d_width);
    auto pivot_column = d_pivot.head(d_width);
    inverse.noalias() = factor.adjoint() * factor;
    inverse.diagonal().array() += 1 / rho;
    for (Index k = 0; k < d_width; ++k) {
        const double reciprocal = 1 / inverse(k, k).real();
        pivot_column = inverse.col(k) * reciprocal;
        pivot_column(k) = 1 - reciprocal;
        for (Index j = 0; j < d_width; ++j)
            if (j != k)
                inverse.col(j) -= Complex(inverse(k, j)) * pivot_column;
        inverse.col(k) = -pivot_column;
        inverse(k, k) = reciprocal;
    }
}

void Factors::update(const MatrixXcd& target, double rho)
{
    auto left = d_left.leftCols(d_width);
    auto right = d_right.leftCols(d_width);
    const auto inverse = d_inverse.topLeftCorner(d_width, d_width);

    // S = F R (I / rho + R^H R)^-1
    regularised_inverse(right, rho);
    auto product = d_scratch.topLeftCorner(left.rows(), d_width);
    product.noalias() = target * right;
    left.noalias() = product * inverse;

    // R = F^H S (I / rho + S^H S)^-1
    regularised_inverse(left, rho);
    product.noalias() = left * inverse;
    right.noalias() = target.adjoint() * product;
}

void Factors::multiply(MatrixXcd& product) const
{
    product.noalias() = d_left.leftCols(d_width) * d_right.leftCols(d_width).adjoint();
}

} // namespace gr::wlidoa
