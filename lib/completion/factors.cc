#include "completion/factors.h"
#include "linalg/products.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{

namespace
{
// Four complex values fill a cache line, and vector loads that straddle two are slow.
Index padded(Index rows)
{
    return (rows + 3) / 4 * 4;
}
} // namespace

Factors::Factors(Index rows, Index cols, Index capacity)
    : d_left(padded(rows), capacity), d_right(padded(capacity), cols),
      d_tall(padded(rows), capacity), d_wide(padded(capacity), rows),
      d_adjoint(padded(capacity), rows), d_gram(padded(capacity), capacity),
      d_pivot(padded(capacity), 2), d_u(rows), d_v(cols)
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
        multiply(matrix, d_v, d_u);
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
        d_left.col(d_width).head(d_u.size()) = std::sqrt(value) * d_u;
        d_right.row(d_width) = std::sqrt(value) * d_v.adjoint();
        d_u *= value;
        remainder.noalias() -= d_u * d_v.adjoint();
        if (++d_width < end)
            value = leading_pair(remainder);
    }
    return true;
}

void Factors::update(const MatrixXcd& target, double rho)
{
    auto left = d_left.topLeftCorner(target.rows(), d_width);
    auto tall = d_tall.topLeftCorner(target.rows(), d_width);
    auto right = d_right.topRows(d_width), wide = d_wide.topRows(d_width);
    auto adjoint = d_adjoint.topRows(d_width);
    auto gram = d_gram.topLeftCorner(d_width, d_width);

    // S = F R (I / rho + R^H R)^-1
    multiply_adjoint(right, right, gram);
    gram.diagonal().array() += 1 / rho;
    invert(gram, d_pivot);
    multiply_adjoint(target, right, tall);
    multiply(tall, gram, left);

    // R^H = (I / rho + S^H S)^-1 S^H F
    adjoint = left.adjoint();
    multiply(adjoint, left, gram);
    gram.diagonal().array() += 1 / rho;
    invert(gram, d_pivot);
    multiply(gram, adjoint, wide);
    multiply(wide, target, right);
}

void Factors::product(MatrixXcd& result) const
{
    multiply(d_left.topLeftCorner(result.rows(), d_width), d_right.topRows(d_width), result);
}

} // namespace gr::wlidoa
