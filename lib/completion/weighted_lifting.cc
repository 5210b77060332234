#include "completion/weighted_lifting.h"
#include "checkpoint.h"
#include "linalg/algebra.h"

#include <cmath>

namespace gr::wlidoa
{
namespace
{
// The Gram matrix of so many samples and its factors take about 700 MB.
constexpr Index max_block_samples = 2049;
// A singular weight leaves some of the signal free. Each least squares step pays this share of the
// mean cost for moving away from the last signal, which makes it unique and biases no optimum.
constexpr double damping_share = 1e-9;

bool positive(const VectorXd& weights)
{
    return weights.allFinite() && (weights.array() > 0).all();
}

// The real and imaginary parts from one entry on. Plain loops over these vectorise well.
double* parts(MatrixXcd& matrix, Index entry)
{
    return reinterpret_cast<double*>(matrix.data() + entry);
}

const double* parts(const MatrixXcd& matrix, Index entry)
{
    return reinterpret_cast<const double*>(matrix.data() + entry);
}

// The DFT's waves over grid points and snapshots, a column each, and then j times each of them.
MatrixXcd dft_waves(Index size, Index snapshots)
{
    const auto roots = [](Index count) {
        VectorXcd values(count);
        for (Index k = 0; k < count; ++k)
            values(k) = std::polar(1.0, two_pi * double(k) / double(count));
        return values;
    };
    const VectorXcd in_space = roots(size), in_time = roots(snapshots);
    const Index count = size * snapshots;
    MatrixXcd waves(count, 2 * count);
    for (Index k = 0; k < count; ++k)
        for (Index t = 0; t < snapshots; ++t)
            for (Index n = 0; n < size; ++n)
                waves(t * size + n, k) = in_space(k * n % size) * in_time(k / size * t % snapshots);
    waves.rightCols(count) = Complex(0, 1) * waves.leftCols(count);
    return waves;
}
} // namespace

WeightedLifting::Side::Side(const SubspaceWeight& weight) : basis(weight.basis)
{
    const VectorXd& values = weight.values;
    require(values.size() == basis.cols() && values.size() <= basis.rows() && basis.allFinite(),
            "a weight needs a finite basis, and one singular value for each of its columns");
    const double others = double(basis.rows() - values.size()),
                 rms = std::sqrt((values.squaredNorm() + others * weight.rest * weight.rest) /
                                 double(basis.rows()));
    require(std::isfinite(rms) && rms > 0 && weight.rest >= 0 && (values.array() >= 0).all(),
            "a weight's singular values must be finite, 0 or more, and not all 0");
    rest = weight.rest / rms;
    shrunk_adjoint = (values.array() / rms - rest).matrix().asDiagonal() * basis.adjoint();
}

void WeightedLifting::Side::from_left(MatrixXcd& matrix, MatrixXcd& thin, MatrixXcd& change) const
{
    thin.resize(basis.cols(), matrix.cols());
    change.resize(matrix.rows(), matrix.cols());
    for (Index row = 0; row < matrix.rows(); row += basis.rows()) {
        multiply(shrunk_adjoint, matrix.middleRows(row, basis.rows()), thin);
        multiply(basis, thin, change.middleRows(row, basis.rows()));
    }
    real_view(matrix, 1) = rest * real_view(matrix, 1) + real_view(change, 1);
}

void WeightedLifting::Side::from_right(MatrixXcd& matrix, MatrixXcd& thin, MatrixXcd& change) const
{
    thin.resize(matrix.rows(), basis.cols());
    change.resize(matrix.rows(), matrix.cols());
    for (Index col = 0; col < matrix.cols(); col += basis.rows()) {
        multiply(matrix.middleCols(col, basis.rows()), basis, thin);
        multiply(thin, shrunk_adjoint, change.middleCols(col, basis.rows()));
    }
    real_view(matrix, 1) = rest * real_view(matrix, 1) + real_view(change, 1);
}

WeightedLifting::WeightedLifting(Lifting lifting, const VectorXd& left, const VectorXd& right)
    : d_lifting(std::move(lifting)), d_blocks(d_lifting.snapshots())
{
    require(left.size() == d_lifting.rows() && right.size() == d_lifting.cols(),
            "there must be one left weight a row and one right weight a column");
    require(positive(left) && positive(right), "weights must be finite and above 0");
    const MatrixXd weights =
        (left / left.mean()).cwiseSqrt() * (right / right.mean()).cwiseSqrt().transpose();
    d_entry_weights = weights.reshaped().transpose().replicate(2, 1);
    const MatrixXd gram = d_lifting.adjoint(weights.cwiseAbs2().cast<Complex>()).real();
    d_inverse_diagonal = gram.cwiseInverse().reshaped().transpose().replicate(2, 1);
    d_inverse_diagonal.resize(2 * d_lifting.size(), d_blocks);
}

WeightedLifting::WeightedLifting(Lifting lifting, const SubspaceWeight& left,
                                 const SubspaceWeight& right)
    : d_lifting(std::move(lifting)), d_left(left), d_right(right),
      d_scratch(d_lifting.rows(), d_lifting.cols()), d_change(d_lifting.rows(), d_lifting.cols()),
      d_wide(left.basis.cols(), d_lifting.cols()), d_tall(d_lifting.rows(), right.basis.cols()),
      d_sums(d_lifting.size(), d_lifting.snapshots())
{
    const Index rows = left.basis.rows(), cols = right.basis.rows();
    require((rows == d_lifting.rows() || rows == d_lifting.pencil()) &&
                (cols == d_lifting.cols() || cols == d_lifting.block_cols()),
            "a full weight must be as large as the matrix's side, or as one Hankel block's");
    const bool apart = d_lifting.rows() == d_lifting.pencil() && cols == d_lifting.block_cols();
    d_blocks = apart ? d_lifting.snapshots() : 1;
    invert_gram(apart ? d_lifting.of_one_snapshot() : d_lifting);
}

// Every lifting turns a DFT wave into a matrix u v^T of rank one. So in the basis B of those waves,
// the Gram matrix G is the elementwise product of the Gram matrices of W_L u and of v^T W_R. In the
// samples' basis its inverse is B G^-1 B^T.
void WeightedLifting::invert_gram(const Lifting& block)
{
    const Index count = block.size() * block.snapshots();
    require(count <= max_block_samples,
            "full weights serve at most 2,049 grid points, and where they mix the snapshots, as "
            "many grid points times snapshots; use fewer, or the adaptive method");
    MatrixXcd waves = dft_waves(block.size(), block.snapshots()), thin, change;
    MatrixXcd lefts(block.rows(), count), rights(2 * count, block.cols());
    const Eigen::MatrixXi& source = block.source();
    for (Index k = 0; k < count; ++k)
        for (Index i = 0; i < block.rows(); ++i)
            lefts(i, k) = waves(source(i, 0), k) * std::conj(waves(source(0, 0), k));
    for (Index j = 0; j < block.cols(); ++j)
        rights.col(j) = waves.row(source(0, j));
    rights.rightCols(block.cols() - block.first_conjugate()).imag() *= -1;
    d_left.from_left(lefts, thin, change);
    d_right.from_right(rights, thin, change);

    checkpoint();
    const MatrixXcd by_left = times(lefts.adjoint(), lefts), rights_adjoint = rights.adjoint();
    MatrixXd gram(2 * count, 2 * count);
    for (Index col = 0; col < 2 * count; col += count) {
        for (Index row = col; row < 2 * count; row += count) {
            checkpoint();
            const MatrixXcd by_right =
                times(rights.middleRows(row, count), rights_adjoint.middleCols(col, count));
            gram.block(row, col, count, count) = by_left.cwiseProduct(by_right.conjugate()).real();
        }
    }
    const double damping = damping_share * gram.diagonal().mean();
    gram.diagonal().array() += damping;
    d_damping = damping / double(count);
    require(cholesky(gram), "the weights must not make every lifted matrix zero");

    checkpoint();
    MatrixXd whitened = real_view(waves, 2 * count).transpose();
    solve_lower(gram, whitened);
    checkpoint();
    gram.setZero();
    gram.selfadjointView<Eigen::Lower>().rankUpdate(whitened.transpose());
    d_inverse_gram = gram.selfadjointView<Eigen::Lower>();
}

// The weights are Hermitian, so this serves the map and its adjoint.
void WeightedLifting::weight_scratch()
{
    d_left.from_left(d_scratch, d_wide, d_change);
    d_right.from_right(d_scratch, d_tall, d_change);
}

void WeightedLifting::advance(MatrixXcd& target, double step, const MatrixXcd& signal,
                              const MatrixXcd& low_rank)
{
    if (!is_diagonal()) {
        d_lifting.lift(signal, d_scratch);
        weight_scratch();
        target += step * (d_scratch - low_rank);
        return;
    }
    const int* source = d_lifting.source().data();
    const Index plain = d_lifting.rows() * d_lifting.first_conjugate();
    for (Index e = 0; e < plain; e += d_lifting.run()) {
        double* __restrict sum = parts(target, e);
        const double *weight = &d_entry_weights(0, e), *taken = parts(low_rank, e),
                     *sample = parts(signal, source[e]);
        for (Index i = 0; i < 2 * d_lifting.run(); ++i)
            sum[i] += step * (weight[i] * sample[i] - taken[i]);
    }
    for (Index e = plain; e < target.size(); ++e)
        target(e) += step * (d_entry_weights(0, e) * std::conj(signal(source[e])) - low_rank(e));
}

void WeightedLifting::least_squares(MatrixXcd& signal, const MatrixXcd& low_rank,
                                    const MatrixXcd& target)
{
    if (!is_diagonal()) {
        d_scratch = 2.0 * low_rank - target;
        weight_scratch();
        d_sums = d_damping * signal;
        d_lifting.add_adjoint(d_scratch, d_sums);
        for (Index block = 0; block < d_blocks; ++block)
            real_view(signal, d_blocks).col(block).noalias() =
                d_inverse_gram * real_view(d_sums, d_blocks).col(block);
        return;
    }
    const int* source = d_lifting.source().data();
    const Index plain = d_lifting.rows() * d_lifting.first_conjugate();
    signal.setZero();
    for (Index e = 0; e < plain; e += d_lifting.run()) {
        double* __restrict sum = parts(signal, source[e]);
        const double *weight = &d_entry_weights(0, e), *twice = parts(low_rank, e),
                     *taken = parts(target, e);
        for (Index i = 0; i < 2 * d_lifting.run(); ++i)
            sum[i] += weight[i] * (2 * twice[i] - taken[i]);
    }
    for (Index e = plain; e < target.size(); ++e)
        signal(source[e]) += d_entry_weights(0, e) * std::conj(2.0 * low_rank(e) - target(e));
    real_view(signal, d_blocks).array() *= d_inverse_diagonal.array();
}

} // namespace gr::wlidoa
