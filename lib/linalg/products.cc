#include "linalg/products.h"

#include <algorithm>
#include <cstring>

// The AVX2 build also carries these loops for AVX-512, and picks at run time.
#if defined(__AVX2__) && !defined(__AVX512F__)
#define WLIDOA_WIDE __attribute__((target("avx512f")))
#endif
#define WLIDOA_INLINE inline __attribute__((always_inline))

namespace gr::wlidoa
{
namespace
{
constexpr Index max_small_entries = 160 * 160;
constexpr int native_lanes = std::max(2, EIGEN_IDEAL_MAX_ALIGN_BYTES / 8);

// A product on interleaved real and imaginary parts. All sizes and strides count doubles, except
// depth and cols.
struct Product {
    const double *a, *b;
    double* out;
    Index rows, depth, cols;
    Index a_stride, b_down, b_across, out_stride;
    double sign; // -1 conjugates b
};

template <int Lanes> struct Register {
    typedef double Type __attribute__((vector_size(8 * Lanes)));
};

// One tile stays in registers: `a` times the real parts of b, and `a` times the imaginary parts.
// It does so only if its loops are unrolled, which -O2 does not do unasked.
template <int Lanes, int Height, int Width>
WLIDOA_INLINE void tile(const Product& p, Index row, Index col)
{
    using Vector = typename Register<Lanes>::Type;
    Vector real[Width][Height] = {}, imaginary[Width][Height] = {};
    const double *a = p.a + row, *b = p.b + col * p.b_across;
    for (Index k = 0; k < p.depth; ++k, a += p.a_stride, b += p.b_down) {
#pragma GCC unroll 4
        for (int j = 0; j < Width; ++j) {
#pragma GCC unroll 4
            for (int i = 0; i < Height; ++i) {
                Vector part;
                std::memcpy(&part, a + i * Lanes, sizeof part);
                real[j][i] += part * b[j * p.b_across];
                imaginary[j][i] += part * b[j * p.b_across + 1];
            }
        }
    }
    Vector turn = {};
    for (int lane = 0; lane < Lanes; ++lane)
        turn[lane] = lane % 2 ? p.sign : -p.sign;
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) {
#pragma GCC unroll 4
        for (int i = 0; i < Height; ++i) {
            Vector swapped = {};
#pragma GCC unroll 8
            for (int lane = 0; lane < Lanes; ++lane)
                swapped[lane] = imaginary[j][i][lane ^ 1];
            const Vector sum = real[j][i] + turn * swapped;
            std::memcpy(p.out + (col + j) * p.out_stride + row + i * Lanes, &sum, sizeof sum);
        }
    }
}

// A last, partial tile overlaps the one before it, here and in tiled().
template <int Lanes, int Height, int Width> WLIDOA_INLINE void strip(const Product& p, Index row)
{
    for (Index col = 0; col < p.cols; col += Width)
        tile<Lanes, Height, Width>(p, std::min(row, p.rows - Height * Lanes),
                                   std::min(col, p.cols - Width));
}

template <int Lanes, int Width> WLIDOA_INLINE void tiled(const Product& p)
{
    Index row = 0;
    if (p.cols < 4) {
        for (; p.rows - row > Lanes && p.rows >= 4 * Lanes; row += 4 * Lanes)
            strip<Lanes, 4, 1>(p, row);
        for (; row < p.rows; row += Lanes)
            strip<Lanes, 1, 1>(p, row);
    }
    for (; p.rows - row >= 3 * Lanes && p.rows - row != 4 * Lanes; row += 3 * Lanes)
        strip<Lanes, 3, Width>(p, row);
    for (; p.rows - row > Lanes && p.rows >= 2 * Lanes; row += 2 * Lanes)
        strip<Lanes, 2, 4>(p, row);
    for (; row < p.rows; row += Lanes)
        strip<Lanes, 1, 4>(p, row);
}

// Gauss-Jordan, which needs no pivoting here. A complex multiple of the pivot column is a real
// mix of that column and j times it.
WLIDOA_INLINE void eliminate(double* matrix, Index size, Index stride, double* __restrict pivot,
                             double* __restrict turned)
{
    for (Index k = 0; k < size; ++k) {
        double* own = matrix + k * stride;
        const double reciprocal = 1 / own[2 * k];
        own[2 * k] -= 1;
        for (Index i = 0; i < 2 * size; i += 2) {
            pivot[i] = turned[i + 1] = own[i] * reciprocal;
            pivot[i + 1] = own[i + 1] * reciprocal;
            turned[i] = -pivot[i + 1];
        }
        std::fill_n(own, 2 * size, 0.0);
        own[2 * k] = 1;
        for (Index j = 0; j < size; ++j) {
            double* __restrict column = matrix + j * stride;
            const double real = column[2 * k], imaginary = column[2 * k + 1];
            for (Index i = 0; i < 2 * size; ++i)
                column[i] = column[i] - real * pivot[i] - imaginary * turned[i];
        }
    }
}

#ifdef WLIDOA_WIDE
WLIDOA_WIDE void tiled_wide(const Product& p)
{
    tiled<8, 4>(p);
}

WLIDOA_WIDE void eliminate_wide(double* matrix, Index size, Index stride, double* pivot,
                                double* turned)
{
    eliminate(matrix, size, stride, pivot, turned);
}
#endif

const double* reals(MatrixIn matrix)
{
    return reinterpret_cast<const double*>(matrix.data());
}

bool small_product(MatrixIn a, MatrixIn b, MatrixOut out, bool adjoint)
{
    if (a.size() > max_small_entries || a.rows() < 4)
        return false;
    const Index b_stride = 2 * b.outerStride();
    const Product product{reals(a),
                          reals(b),
                          reinterpret_cast<double*>(out.data()),
                          2 * a.rows(),
                          a.cols(),
                          out.cols(),
                          2 * a.outerStride(),
                          adjoint ? b_stride : 2,
                          adjoint ? 2 : b_stride,
                          2 * out.outerStride(),
                          adjoint ? -1.0 : 1.0};
#ifdef WLIDOA_WIDE
    if (__builtin_cpu_supports("avx512f")) {
        tiled_wide(product);
        return true;
    }
#endif
    tiled<native_lanes, 2>(product);
    return true;
}
} // namespace

void multiply_with_eigen(MatrixIn a, MatrixIn b, MatrixOut out)
{
    out.noalias() = a * b;
}

void multiply(MatrixIn a, MatrixIn b, MatrixOut out)
{
    if (!small_product(a, b, out, false))
        multiply_with_eigen(a, b, out);
}

void multiply_adjoint(MatrixIn a, MatrixIn b, MatrixOut out)
{
    if (!small_product(a, b, out, true))
        out.noalias() = a * b.adjoint();
}

void invert(MatrixOut matrix, MatrixOut scratch)
{
    auto* entries = reinterpret_cast<double*>(matrix.data());
    auto* pivot = reinterpret_cast<double*>(scratch.col(0).data());
    auto* turned = reinterpret_cast<double*>(scratch.col(1).data());
#ifdef WLIDOA_WIDE
    if (__builtin_cpu_supports("avx512f"))
        return eliminate_wide(entries, matrix.rows(), 2 * matrix.outerStride(), pivot, turned);
#endif
    eliminate(entries, matrix.rows(), 2 * matrix.outerStride(), pivot, turned);
}

} // namespace gr::wlidoa
