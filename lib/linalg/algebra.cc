#include "linalg/algebra.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include <vector>

namespace gr::wlidoa
{
namespace
{
// Up to this size, plain loops beat Eigen's blocked routines, which first pack their arguments.
constexpr Index small = 16;

template <class Matrix> bool factorise(Matrix& matrix)
{
    const Index size = matrix.rows();
    for (Index j = 0; j < size; ++j) {
        auto* column = &matrix(0, j);
        for (Index k = 0; k < j; ++k) {
            const auto* earlier = &matrix(0, k);
            const auto factor = Eigen::numext::conj(earlier[j]);
            for (Index i = j; i < size; ++i)
                column[i] -= earlier[i] * factor;
        }
        const double pivot = std::real(column[j]), scale = 1 / std::sqrt(pivot);
        if (!(pivot > 0))
            return false;
        for (Index i = j; i < size; ++i)
            column[i] *= scale;
    }
    return true;
}

template <class Factor, class Columns> void forward(const Factor& factor, Columns& columns)
{
    const Index size = factor.rows();
    for (Index t = 0; t < columns.cols(); ++t) {
        for (Index i = 0; i < size; ++i) {
            const auto value = columns(i, t) /= std::real(factor(i, i));
            for (Index j = i + 1; j < size; ++j)
                columns(j, t) -= value * factor(j, i);
        }
    }
}

template <class Factor, class Columns> void backward(const Factor& factor, Columns& columns)
{
    const Index size = factor.rows();
    for (Index t = 0; t < columns.cols(); ++t) {
        for (Index i = size - 1; i >= 0; --i) {
            auto value = columns(i, t);
            const Index rest = size - 1 - i;
            if (rest > small)
                value -= factor.col(i).tail(rest).dot(columns.col(t).tail(rest));
            for (Index j = i + 1; j < size && rest <= small; ++j)
                value -= Eigen::numext::conj(factor(j, i)) * columns(j, t);
            columns(i, t) = value / std::real(factor(i, i));
        }
    }
}

// Eigen's own solver would also compile its blocked reflections, which take longer to build than
// the rest of this file and gain nothing at our sizes.
template <class Matrix> void diagonalise(const Matrix& matrix, VectorXd& values, Matrix& vectors)
{
    using Scalar = typename Matrix::Scalar;
    const Index size = matrix.rows();
    double scale = std::numeric_limits<double>::min();
    for (Index j = 0; j < size; ++j)
        for (Index i = j; i < size; ++i)
            scale = std::max(scale, Eigen::numext::norm1(matrix(i, j)));
    const Eigen::Tridiagonalization<Matrix> reduced(Matrix(matrix * (1 / scale)));
    const Matrix& packed = reduced.packedMatrix();
    Eigen::SelfAdjointEigenSolver<MatrixXd> solver;
    solver.computeFromTridiagonal(packed.diagonal().real(), packed.diagonal(-1).real());
    values = scale * solver.eigenvalues();
    // Transposed, so that a reflection runs along all the vectors at once.
    vectors = solver.eigenvectors().transpose().template cast<Scalar>();
    auto factors = reduced.householderCoefficients();
    std::vector<Scalar> overlaps(static_cast<size_t>(size));
    for (Index k = size - 2; k >= 0; --k) {
        Scalar* __restrict sums = overlaps.data();
        std::copy_n(&vectors(0, k + 1), size, sums);
        for (Index i = k + 2; i < size; ++i) {
            const Scalar part = Eigen::numext::conj(packed(i, k)), *row = &vectors(0, i);
            for (Index j = 0; j < size; ++j)
                sums[j] += part * row[j];
        }
        for (Index i = k + 1; i < size; ++i) {
            const Scalar part = Eigen::numext::conj(factors(k)) * (i > k + 1 ? packed(i, k) : 1);
            Scalar* row = &vectors(0, i);
            for (Index j = 0; j < size; ++j)
                row[j] -= part * sums[j];
        }
    }
    vectors = Matrix(vectors.transpose());
}
} // namespace

MatrixXcd times(const MatrixXcd& a, const MatrixXcd& b)
{
    MatrixXcd product(a.rows(), b.cols());
    multiply(a, b, product);
    return product;
}

MatrixXcd adjoint_times(const MatrixXcd& a, const MatrixXcd& b)
{
    if (b.cols() > 1)
        return times(b.adjoint(), a).adjoint();
    VectorXcd product(a.cols());
    product.noalias() = a.adjoint() * b.col(0);
    return product;
}

MatrixXcd rows_of(const MatrixXcd& matrix, const VectorXi& rows)
{
    MatrixXcd chosen(rows.size(), matrix.cols());
    for (Index j = 0; j < matrix.cols(); ++j)
        for (Index i = 0; i < rows.size(); ++i)
            chosen(i, j) = matrix(rows(i), j);
    return chosen;
}

void eigenpairs(const MatrixXcd& matrix, VectorXd& values, MatrixXcd& vectors)
{
    diagonalise(matrix, values, vectors);
}

void eigenpairs(const MatrixXd& matrix, VectorXd& values, MatrixXd& vectors)
{
    diagonalise(matrix, values, vectors);
}

// Rotations bring it to Hessenberg form, for the same reason.
VectorXcd eigenvalues(const MatrixXcd& matrix)
{
    MatrixXcd reduced = matrix;
    Eigen::JacobiRotation<Complex> rotation;
    for (Index j = 0; j < reduced.cols(); ++j) {
        for (Index i = reduced.rows() - 1; i > j + 1; --i) {
            rotation.makeGivens(reduced(i - 1, j), reduced(i, j));
            reduced.applyOnTheLeft(i - 1, i, rotation.adjoint());
            reduced.applyOnTheRight(i - 1, i, rotation);
            reduced(i, j) = 0;
        }
    }
    Eigen::ComplexSchur<MatrixXcd> schur(matrix.rows());
    return schur.computeFromHessenberg(reduced, reduced, false).matrixT().diagonal();
}

bool cholesky(RealOut matrix)
{
    return matrix.rows() <= small ? factorise(matrix)
                                  : Eigen::LLT<RealOut>(matrix).info() == Eigen::Success;
}

bool cholesky(MatrixOut matrix)
{
    return factorise(matrix);
}

void solve_lower(RealIn factor, RealOut columns)
{
    if (factor.rows() <= small || columns.cols() <= 2)
        return forward(factor, columns);
    factor.triangularView<Eigen::Lower>().solveInPlace(columns);
}

void solve_lower(MatrixIn factor, MatrixOut columns)
{
    forward(factor, columns);
}

void solve_upper(RealIn factor, RealOut columns)
{
    backward(factor, columns);
}

void solve_upper(MatrixIn factor, MatrixOut columns)
{
    backward(factor, columns);
}

} // namespace gr::wlidoa
