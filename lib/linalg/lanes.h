#pragma once

#include "linalg/types.h"

#include <vector>

// The search works on columns of a few dozen values, where the loops around Eigen's complex
// arithmetic cost more than the arithmetic. Here a column is a whole number of registers.
namespace gr::wlidoa
{

#ifdef __AVX__
inline constexpr Index lane_width = 4;
#else
inline constexpr Index lane_width = 2;
#endif

typedef double Reals __attribute__((vector_size(8 * lane_width)));

//! As many complex values as a register holds real ones.
struct Lane {
    Reals real, imag;
};

inline Index lanes_for(Index values)
{
    return (values + lane_width - 1) / lane_width;
}

inline Complex entry(const Lane* column, Index row)
{
    const Lane& lane = column[row / lane_width];
    return {lane.real[row % lane_width], lane.imag[row % lane_width]};
}

inline void set_entry(Lane* column, Index row, Complex value)
{
    column[row / lane_width].real[row % lane_width] = value.real();
    column[row / lane_width].imag[row % lane_width] = value.imag();
}

//! The `values` at one lane of `rows`.
inline Lane gather(const Complex* values, const int* rows)
{
    const Complex a = values[rows[0]], b = values[rows[1]];
#ifdef __AVX__
    const Complex c = values[rows[2]], d = values[rows[3]];
    return {Reals{a.real(), b.real(), c.real(), d.real()},
            Reals{a.imag(), b.imag(), c.imag(), d.imag()}};
#else
    return {Reals{a.real(), b.real()}, Reals{a.imag(), b.imag()}};
#endif
}

//! Complex columns, padded with zeros.
class LaneMatrix
{
public:
    LaneMatrix(Index rows = 0, Index cols = 0)
        : d_lanes(lanes_for(rows)), d_values(size_t(d_lanes * cols))
    {
    }

    explicit LaneMatrix(const MatrixXcd& matrix) : LaneMatrix(matrix.rows(), matrix.cols())
    {
        for (Index j = 0; j < matrix.cols(); ++j)
            for (Index i = 0; i < matrix.rows(); ++i)
                set_entry(col(j), i, matrix(i, j));
    }

    Index lanes() const { return d_lanes; }
    Lane* col(Index j) { return d_values.data() + j * d_lanes; }
    const Lane* col(Index j) const { return d_values.data() + j * d_lanes; }

private:
    Index d_lanes;
    std::vector<Lane, Eigen::aligned_allocator<Lane>> d_values;
};

inline double sum(Reals values)
{
#ifdef __AVX__
    return (values[0] + values[2]) + (values[1] + values[3]);
#else
    return values[0] + values[1];
#endif
}

//! a^H b
inline Complex dot(const Lane* a, const Lane* b, Index lanes)
{
    Reals rr = {}, ii = {}, ri = {}, ir = {};
    for (Index l = 0; l < lanes; ++l) {
        rr += a[l].real * b[l].real;
        ii += a[l].imag * b[l].imag;
        ri += a[l].real * b[l].imag;
        ir += a[l].imag * b[l].real;
    }
    const Reals real = rr + ii, imag = ri - ir;
#ifdef __AVX__
    const Reals pairs =
        Reals{real[0], imag[0], real[2], imag[2]} + Reals{real[1], imag[1], real[3], imag[3]};
    return {pairs[0] + pairs[2], pairs[1] + pairs[3]};
#else
    return {sum(real), sum(imag)};
#endif
}

inline double energy(const Lane* a, Index lanes)
{
    Reals real = {}, imag = {};
    for (Index l = 0; l < lanes; ++l) {
        real += a[l].real * a[l].real;
        imag += a[l].imag * a[l].imag;
    }
    return sum(real + imag);
}

inline void scale(double factor, Lane* a, Index lanes)
{
    for (Index l = 0; l < lanes; ++l)
        a[l] = {factor * a[l].real, factor * a[l].imag};
}

//! b -= factor a
inline void subtract(Complex factor, const Lane* a, Lane* b, Index lanes)
{
    const double real = factor.real(), imag = factor.imag();
    for (Index l = 0; l < lanes; ++l)
        b[l] = {b[l].real - real * a[l].real + imag * a[l].imag,
                b[l].imag - real * a[l].imag - imag * a[l].real};
}

} // namespace gr::wlidoa
