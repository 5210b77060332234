// Drives every part of the core through awkward sizes, for the sanitizers. The Python tests check
// the numerics against a convex solver.
#include "checkpoint.h"
#include "completion/atomic_norm.h"
#include "completion/reweighting.h"
#include "linalg/algebra.h"
#include "linalg/products.h"
#include "manifold/manifold.h"
#include "model/signal_rank.h"
#include "search/adaptive.h"
#include <gnuradio/wlidoa/estimator.h>

#include <gtest/gtest.h>

#include <future>

using namespace gr::wlidoa;

namespace
{
const double low = -0.21, high = 0.13;

MatrixXcd two_waves(const VectorXi& elements, Index snapshots)
{
    MatrixXcd signal(elements.size(), snapshots);
    for (Index t = 0; t < snapshots; ++t)
        for (Index m = 0; m < elements.size(); ++m)
            signal(m, t) = std::polar(1.0, -two_pi * low * elements(m) + 0.9 * double(t)) +
                           std::polar(0.7, -two_pi * high * elements(m) - 1.7 * double(t) + 1);
    return signal;
}

VectorXi grid(int size)
{
    return VectorXi::LinSpaced(size, 0, size - 1);
}

Mask two_in_three(Index size, Index snapshots)
{
    Mask observed(size, snapshots);
    for (Index n = 0; n < observed.size(); ++n)
        observed(n) = n * n % 7 != 2;
    return observed;
}

AdmmSolver uniform_solver(const Lifting& lifting, const AdmmSettings& settings = {})
{
    return {lifting, VectorXd::Ones(lifting.rows()), VectorXd::Ones(lifting.cols()), settings};
}

Group group_of(const VectorXi& elements, Index snapshots)
{
    const MatrixXcd columns = two_waves(elements, snapshots);
    const VectorXd power = columns.colwise().squaredNorm() / double(elements.size());
    return {elements, VectorXd::Ones(elements.size()), columns, snapshots, 0, 0 * power, power};
}

Measurements on_grid(std::vector<Group> groups, double limit = 0.5)
{
    return {std::make_shared<Manifold>(grid(21).cast<double>(), 21, FieldOfView::line(limit)),
            std::move(groups)};
}

const VectorXi sparse = (VectorXi(8) << 0, 1, 4, 6, 11, 15, 18, 20).finished();

Subspace subspace_of(const MatrixXcd& covariance, double count, const NoiseKinds& noise)
{
    return find_signal_rank(covariance, count, noise, *on_grid({}).manifold, sparse);
}
} // namespace

TEST(Lifting, AdjointHoldsForEveryStructureAndPencil)
{
    for (const auto structure : {Structure::hankel, Structure::double_hankel, Structure::toeplitz,
                                 Structure::wrap_hankel}) {
        for (const Index pencil : {1, 3, 6}) {
            const Lifting lifting(structure, 6, pencil, 3, 1 + pencil % 3);
            const MatrixXcd signal = MatrixXcd::Random(6, 3);
            const MatrixXcd matrix = MatrixXcd::Random(lifting.rows(), lifting.cols());
            EXPECT_NEAR(lifting.lift(signal).conjugate().cwiseProduct(matrix).sum().real(),
                        signal.conjugate().cwiseProduct(lifting.adjoint(matrix)).sum().real(),
                        1e-12);
        }
    }
}

TEST(Products, MatchEigensOwnAtEveryTileEdge)
{
    const MatrixXcd storage = MatrixXcd::Random(32, 32);
    for (Index rows = 1; rows <= 30; ++rows) {
        const MatrixXcd a = storage.block(1, 1, rows, 1 + rows % 5);
        const auto b = storage.block(2, 0, a.cols(), 1 + rows % 9);
        MatrixXcd product(rows, b.cols()), gram(rows, rows), scratch(rows, 2);
        multiply(a, b, product);
        EXPECT_TRUE(product.isApprox(a.lazyProduct(b)));
        multiply_adjoint(a, a, gram);
        EXPECT_TRUE(gram.isApprox(a.lazyProduct(a.adjoint())));

        gram.diagonal().array() += 1;
        MatrixXcd inverse = gram;
        invert(inverse, scratch);
        EXPECT_TRUE(inverse.lazyProduct(gram).isIdentity(1e-10));
    }
}

TEST(Admm, CompletesWithoutAllocating)
{
    for (const auto structure : {Structure::hankel, Structure::double_hankel}) {
        for (const int size : {22, 23}) {
            const MatrixXcd truth = two_waves(grid(size), 2);
            const Mask observed = two_in_three(size, 2);
            AdmmSolver solver = uniform_solver({structure, size, size / 2, 2});
            Eigen::internal::set_is_malloc_allowed(false);
            const AdmmInfo info = solver.solve(truth, observed, 1e-3);
            Eigen::internal::set_is_malloc_allowed(true);
            EXPECT_EQ(info.status, AdmmStatus::solved);
            EXPECT_TRUE(solver.solution().isApprox(truth, 1e-2));
        }
    }
}

TEST(Admm, KeepsExactDataOnTheSmallestGrids)
{
    for (const int size : {1, 2, 3}) {
        const MatrixXcd truth = two_waves(grid(size), 1);
        AdmmSolver solver = uniform_solver({Structure::hankel, size, (size + 1) / 2});
        solver.solve(truth, Mask::Ones(size, 1), 0);
        EXPECT_TRUE(solver.solution().isApprox(truth));
    }
}

TEST(Admm, RefusesMisuse)
{
    const Lifting lifting(Structure::hankel, 5, 3);
    EXPECT_THROW(Lifting(Structure::hankel, 5, 6), std::invalid_argument);
    EXPECT_THROW(uniform_solver(lifting, {-1}), std::invalid_argument);
    EXPECT_THROW(uniform_solver(lifting).solve(MatrixXcd::Ones(4, 1), Mask::Ones(4, 1), 0),
                 std::invalid_argument);
}

TEST(Reweighter, ReachesTheTrueRankFromZerosForOddAndEvenPencils)
{
    for (const Index size : {21, 23}) {
        const Group group = group_of(sparse, 1);
        MatrixXcd start = MatrixXcd::Zero(size, 1);
        for (Index m = 0; m < sparse.size(); ++m)
            start(sparse(m)) = group.columns(m);
        Reweighter completion(on_grid({group}), size);
        completion.analyse(start);
        for (double epsilon = 0.3; epsilon > 1e-5; epsilon *= 0.6)
            ASSERT_TRUE(completion.round(epsilon));
        EXPECT_LT(completion.singular_values()(2), 1e-4 * completion.singular_values()(0));
        EXPECT_NEAR(completion.directions(2).minCoeff(), low, 1e-5);
        EXPECT_NEAR(completion.directions(2).maxCoeff(), high, 1e-5);
    }
}

TEST(SignalRank, TellsSignalsFromUnequalNoise)
{
    const VectorXd noise = VectorXd::LinSpaced(8, 1, 2);
    const NoiseKinds white({MatrixXcd::Identity(8, 8)});
    for (const Index signals : {0, 1, 2}) {
        const MatrixXcd waves = two_waves(sparse, signals);
        MatrixXcd covariance = waves.lazyProduct(waves.adjoint());
        covariance.diagonal() += noise;
        const Subspace found = subspace_of(covariance, 1e4, white);
        EXPECT_EQ(found.rank, signals);
        EXPECT_NEAR(std::pow(found.gains(0) / found.gains(7), 2), 2, 0.05);
    }
    EXPECT_EQ(subspace_of(MatrixXcd::Zero(8, 8), 100, white).rank, 0);
}

TEST(SignalRank, TakesAmbientNoiseForNoise)
{
    MatrixXcd ambient(8, 8);
    for (Index n = 0; n < ambient.size(); ++n)
        ambient(n) = std::pow(0.6, std::abs(double(n / 8 - n % 8)));
    const MatrixXcd covariance = ambient + 0.3 * MatrixXcd::Identity(8, 8);
    EXPECT_EQ(subspace_of(covariance, 1e4, NoiseKinds({ambient})).rank, 0);
    EXPECT_GT(subspace_of(covariance, 1e4, NoiseKinds({MatrixXcd::Identity(8, 8)})).rank, 0);
}

TEST(Algebra, SolvesAtSizesOnBothSidesOfItsSwitch)
{
    for (const Index size : {1, 5, 16, 17, 40}) {
        const MatrixXd root = MatrixXd::Random(size, size), truth = MatrixXd::Random(size, 3);
        MatrixXd matrix = root.lazyProduct(root.transpose()) + MatrixXd::Identity(size, size);
        MatrixXd columns = matrix.lazyProduct(truth);
        ASSERT_TRUE(cholesky(matrix));
        solve_lower(matrix, columns);
        solve_upper(matrix, columns);
        EXPECT_TRUE(columns.isApprox(truth, 1e-10));
        matrix.diagonal().setConstant(-1);
        EXPECT_FALSE(cholesky(matrix));
    }
}

TEST(Algebra, EigenpairsRebuildTheMatrix)
{
    for (const Index size : {1, 2, 5, 19}) {
        const MatrixXcd root = MatrixXcd::Random(size, size), matrix = root + root.adjoint();
        VectorXd values;
        MatrixXcd vectors;
        eigenpairs(matrix, values, vectors);
        EXPECT_TRUE(
            times(vectors * values.asDiagonal(), vectors.adjoint()).isApprox(matrix, 1e-12));
        const VectorXcd roots = eigenvalues(root);
        EXPECT_NEAR(std::abs(roots.cwiseProduct(roots).sum() - times(root, root).trace()), 0,
                    1e-10);
    }
}

TEST(AtomicNorm, IsTheSumOfTwoDistantWavesAmplitudes)
{
    for (const int size : {20, 21}) {
        const MatrixXcd signal = two_waves(grid(size), 1),
                        measure = MatrixXcd::Identity(size, size);
        EXPECT_NEAR(minimise_gridless({}, signal, 0).powers.sum(), 1.7, 1e-4);
        EXPECT_NEAR(minimise_gridless(measure, signal, 0).powers.sum(), 1.7, 1e-4);
        const MatrixXcd atoms = Manifold(grid(size).cast<double>(), size, FieldOfView::line(0.5))
                                    .steering_vectors(Eigen::Vector3d(low, 0, high), grid(size));
        EXPECT_NEAR(minimise_on_grid(atoms, signal, 1e-5).powers.sum(), 1.7, 1e-4);
    }
}

TEST(Adaptive, FindsTwoWavesInOneGroupOrSeveral)
{
    const Group other = group_of((VectorXi(6) << 2, 3, 6, 9, 16, 20).finished(), 2);
    for (const auto& groups : {std::vector{group_of(sparse, 1)}, {group_of(sparse, 1), other}}) {
        for (const Index sources : {-1, 2}) {
            Measurements measurements = on_grid(groups, 0.4);
            measurements.given_count = sources;
            const Summary summary = fit_adaptive(measurements).summary;
            ASSERT_EQ(summary.directions.size(), 2);
            EXPECT_TRUE(summary.all_confirmed());
            EXPECT_NEAR(summary.directions.minCoeff(), low, 1e-7);
            EXPECT_NEAR(summary.directions.maxCoeff(), high, 1e-7);
        }
    }
}

TEST(Adaptive, FindsTwoWavesThroughAnyManifold)
{
    const MatrixXcd series = MatrixXcd::Random(9, 21);
    const VectorXd positions = sparse.cast<double>();
    const std::shared_ptr<const Manifold> manifolds[] = {
        std::make_shared<Manifold>(series, MatrixXcd::Random(9, 21), VectorXd(),
                                   FieldOfView::compass(), 0.05),
        std::make_shared<Manifold>(
            Manifold(positions, 21, FieldOfView::line(0.5)).from_virtual_line(), MatrixXcd(),
            positions, FieldOfView::line(0.45), 0.05)};
    for (const auto& manifold : manifolds) {
        Group group = group_of(grid(int(manifold->sensors())), 1);
        group.columns = manifold->from_virtual_line().lazyProduct(two_waves(grid(21), 1));
        const Summary summary = fit_adaptive({manifold, {group}}).summary;
        ASSERT_EQ(summary.directions.size(), 2);
        EXPECT_NEAR(summary.directions.minCoeff(), low, 1e-7);
    }
}

TEST(Adaptive, SearchesNoiseAndItsFaultsToTheEnd)
{
    for (const int sensors : {2, 3, 5, 8}) {
        for (const Index signals : {1, 2, 3}) {
            Group noise = group_of(sparse.head(sensors), std::min<Index>(signals, sensors - 1));
            noise.columns.setRandom();
            noise.noise.setConstant(1e-4);
            const auto result = fit_adaptive({on_grid({}).manifold, {noise}, 1000, true});
            EXPECT_NEAR(log_total_evidence(result.hypotheses), 0, 1e-9);
        }
    }
}

TEST(Adaptive, RefusesElementsOffItsGrid)
{
    EXPECT_THROW(fit_adaptive(on_grid({group_of(grid(22), 1)})), std::invalid_argument);
}

TEST(Estimator, GivesAnglesPowersAndAStatusForAnyFrame)
{
    const Estimator estimator({sparse.begin(), sparse.end()});
    for (const Index snapshots : {1, 3, 200}) {
        Eigen::MatrixXcf frame = two_waves(sparse, snapshots).cast<std::complex<float>>();
        frame += 1e-3f * Eigen::MatrixXcf::Random(8, snapshots);
        frame.row(2).setZero();
        const Estimate found = estimator.estimate({frame.data(), frame.data() + frame.size()});
        EXPECT_EQ(found.status, Status::ok);
        ASSERT_EQ(found.angles_deg.size(), 2u);
        EXPECT_NEAR(found.angles_deg[0], std::asin(2 * low) * 360 / two_pi, 0.01);
        EXPECT_NEAR(found.powers_db[1], 20 * std::log10(0.7), 0.02);
    }
    std::vector<std::complex<float>> frame(8);
    EXPECT_EQ(estimator.estimate(frame).status, Status::no_signal);
    frame[3] = NAN;
    frame[4] = 1;
    EXPECT_EQ(estimator.estimate(frame).status, Status::invalid_input);
    frame.pop_back();
    EXPECT_THROW(estimator.estimate(frame), std::invalid_argument);
    EXPECT_THROW(Estimator({0, 1, 1}), std::invalid_argument);
}

TEST(Estimator, CallsAnAliasAmbiguous)
{
    const std::vector<std::complex<float>> frame(6, {0.6f, 0.8f});
    EXPECT_EQ(Estimator({0, 1, 4, 6, 9, 11}).estimate(frame).status, Status::ok);
    EXPECT_EQ(Estimator({0, 2, 8, 12, 18, 22}).estimate(frame).status, Status::ambiguous);
}

TEST(Estimator, IsCancelledFromAnotherThreadAndThenWorksAgain)
{
    const VectorXi elements = grid(24).cwiseProduct(grid(24));
    Estimator estimator({elements.begin(), elements.end()});
    const Eigen::VectorXcf noise = Eigen::VectorXcf::Random(24);
    auto running = std::async(std::launch::async, [&] {
        while (true)
            estimator.estimate({noise.begin(), noise.end()});
    });
    while (running.wait_for(std::chrono::milliseconds(10)) != std::future_status::ready)
        estimator.cancel();
    EXPECT_THROW(running.get(), Cancelled);
    EXPECT_EQ(estimator.estimate(std::vector<std::complex<float>>(24, 1)).status, Status::ok);
}

TEST(Checkpoint, CancelsALongSolve)
{
    set_checkpoint_hook([] { throw std::runtime_error("cancelled"); });
    AdmmSolver solver = uniform_solver({Structure::hankel, 23, 12}, {0, 0, 0, 1 << 30});
    EXPECT_THROW(solver.solve(two_waves(grid(23), 1), two_in_three(23, 1), 0), std::runtime_error);
    set_checkpoint_hook(nullptr);
}
