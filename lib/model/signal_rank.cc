#include "model/signal_rank.h"
#include "checkpoint.h"
#include "linalg/algebra.h"
#include "model/beam_test.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::wlidoa
{
namespace
{
constexpr double prior_precision = 1 / (prior::noise_spread * prior::noise_spread);
constexpr double phase_precision = 1 / (prior::usual_error * prior::usual_error);
// Fisher scoring ends when a step promises less deviance than this, or than this share of it.
constexpr double least_gain = 0.5, least_gain_share = 0.02;
constexpr int max_steps = 20, max_halvings = 3;
// A column that is needed although it lies in the noise keeps this share of its eigenvalue.
constexpr double least_excess = 1e-3;

struct Sample {
    MatrixXcd covariance;
    double count;
};

// Noise of covariance D C D^H, and the sample's eigenpairs against it. D is diagonal, and C mixes
// the identity with the ambient kinds in the proportions of `shares`.
struct Noise {
    Noise(const Sample& sample, const std::vector<MatrixXcd>& ambient, VectorXd log_powers_,
          VectorXd phases_, VectorXd shares_)
        : log_powers(std::move(log_powers_)), phases(std::move(phases_)),
          shares(std::move(shares_)), gains((-log_powers / 2).array().exp()),
          turns((std::complex<double>(0, 1) * phases).array().exp()), count(sample.count)
    {
        const Index sensors = gains.size();
        const VectorXcd undo = turns.conjugate().cwiseProduct(gains);
        MatrixXcd whitened = sample.covariance.cwiseProduct(undo.lazyProduct(undo.adjoint()));
        if (shares.sum() == 0) {
            eigenpairs(whitened, values, filters);
            responses = filters;
            return;
        }
        MatrixXcd correlation = (1 - shares.sum()) * MatrixXcd::Identity(sensors, sensors);
        for (Index a = 0; a < shares.size(); ++a)
            correlation += shares(a) * ambient[size_t(a)];
        require(cholesky(correlation), "ambient noise must have a correlation matrix");
        MatrixXcd inverse = MatrixXcd::Identity(sensors, sensors), vectors;
        solve_lower(correlation, inverse);
        eigenpairs(times(times(inverse, whitened), inverse.adjoint()), values, vectors);
        filters = times(inverse.adjoint(), vectors);
        responses = times(correlation.triangularView<Eigen::Lower>(), vectors);
        // Errors in the ambient part act like fewer snapshots.
        const double sensitivity = inverse.squaredNorm() / double(sensors) - 1;
        count = 1 / (1 / count + square(prior::ambient_error) * sensitivity / double(sensors));
    }

    // The weakest eigenvalues over their mean.
    Eigen::ArrayXd ratios(Index spare) const
    {
        const Eigen::ArrayXd weakest = values.head(spare).array().max(tiny);
        return weakest / weakest.mean();
    }

    // With Bartlett's correction.
    double effective(Index spare) const
    {
        return std::max(count / 2, count - double(values.size() - spare) -
                                       double(2 * spare * spare + 1) / double(6 * spare));
    }

    double deviance(Index spare, double snapshots) const
    {
        return -2 * snapshots * ratios(spare).log().sum() +
               prior_precision * log_powers.squaredNorm() + phase_precision * phases.squaredNorm();
    }

    VectorXd log_powers, phases, shares, gains, values;
    VectorXcd turns;
    MatrixXcd filters, responses; // the eigenvectors on either side, weakest first
    double count;
};

// One step of Fisher scoring on the log powers, phases and shares, and the deviance it promises.
std::pair<VectorXd, double> score(const Noise& noise, const std::vector<MatrixXcd>& ambient,
                                  Index spare)
{
    const Index sensors = noise.gains.size(), kinds = noise.shares.size();
    // Only ambient noise shows the channels' phases.
    const Index phases = kinds > 0 ? sensors : 0, first = sensors + phases, size = first + kinds;
    const auto by_channel = [&](const VectorXcd& values) {
        return (VectorXd(first) << values.real(), 2 * values.imag().head(phases)).finished();
    };
    const MatrixXcd filters = noise.filters.leftCols(spare),
                    responses = noise.responses.leftCols(spare);
    const VectorXd excess = noise.ratios(spare) - 1;
    const MatrixXcd cross = times(filters, responses.adjoint());
    VectorXd gradient(size), traces(size);
    MatrixXd information = MatrixXd::Zero(size, size); // lower triangle
    gradient.head(first) =
        by_channel(filters.cwiseProduct(responses.conjugate()).lazyProduct(excess));
    traces.head(first) = by_channel(cross.diagonal());
    const MatrixXcd crossed = cross.cwiseProduct(cross.transpose()).conjugate();
    const MatrixXcd alike = times(responses, responses.adjoint())
                                .cwiseProduct(times(filters, filters.adjoint()).transpose());
    information.topLeftCorner(sensors, sensors) = (alike + crossed).real() / 2;
    if (phases > 0) {
        information.block(sensors, 0, sensors, sensors) = -(alike + crossed).imag();
        information.block(sensors, sensors, sensors, sensors) = 2 * (alike - crossed).real();
    }
    std::vector<MatrixXcd> derivatives;
    for (Index a = 0; a < kinds; ++a) {
        const MatrixXcd bent = times(ambient[size_t(a)], filters) - filters;
        const MatrixXcd& derivative = derivatives.emplace_back(times(filters.adjoint(), bent));
        gradient(first + a) = derivative.diagonal().real().dot(excess);
        traces(first + a) = derivative.trace().real();
        information.row(first + a).head(first) = by_channel(
            times(filters, derivative).cwiseProduct(responses.conjugate()).rowwise().sum());
        for (Index b = 0; b <= a; ++b)
            information(first + a, first + b) =
                derivative.cwiseProduct(derivatives[size_t(b)].conjugate()).sum().real();
    }
    information = noise.effective(spare) *
                  (information - traces.lazyProduct(traces.transpose()) / double(spare));
    information.diagonal().array() += prior_precision;
    information.diagonal().segment(sensors, phases).array() += phase_precision - prior_precision;
    gradient *= noise.effective(spare);
    gradient.head(sensors) -= prior_precision * noise.log_powers;
    gradient.segment(sensors, phases) -= phase_precision * noise.phases.head(phases);

    // A share at zero that would fall further stays there.
    VectorXd move;
    for (bool held = true; held;) {
        MatrixXd factored = information;
        move = gradient;
        if (!cholesky(factored))
            return {move, 0};
        solve_lower(factored, move);
        solve_upper(factored, move);
        held = false;
        for (Index a = first; a < size && !held; ++a) {
            if ((held = noise.shares(a - first) == 0 && move(a) < 0)) {
                information.row(a).setZero();
                information.col(a).setZero();
                information(a, a) = 1;
                gradient(a) = 0;
            }
        }
    }
    return {move, move.dot(gradient)};
}

// Improves `noise` for the weakest `spare` eigenvalues, and returns whether they then pass.
bool fit_noise(const Sample& sample, const std::vector<MatrixXcd>& ambient, Index spare,
               double limit, Noise& noise)
{
    const Index sensors = noise.gains.size();
    for (int step = 0; step < max_steps; ++step) {
        checkpoint();
        const double snapshots = noise.effective(spare),
                     deviance = noise.deviance(spare, snapshots);
        auto [move, promised] = score(noise, ambient, spare);
        if (!(promised > std::max(least_gain, least_gain_share * deviance)))
            break;
        move /= std::max(1.0, move.cwiseAbs().maxCoeff());
        bool moved = false;
        for (int half = 0; half < max_halvings && !moved; ++half, move /= 2) {
            VectorXd log_powers = noise.log_powers + uses("unequal_noise") * move.head(sensors);
            log_powers.array() -= log_powers.mean();
            VectorXd shares = (noise.shares + move.tail(noise.shares.size())).cwiseMax(0);
            shares /= std::max(1.0, shares.sum() / (1 - prior::own_noise));
            VectorXd phases = noise.phases;
            if (shares.size() > 0)
                phases += move.segment(sensors, sensors);
            const Noise trial(sample, ambient, log_powers, phases, shares);
            if ((moved = trial.deviance(spare, snapshots) < deviance))
                noise = trial;
        }
        if (!moved)
            break;
    }
    return noise.deviance(spare, noise.effective(spare)) < limit;
}

// A receiver whose noise is far below the others' has a fault, which the prior does not cover. So
// its gain is raised first. What the other channels cannot predict of it stands in for its noise.
VectorXd level_quiet_channels(MatrixXcd covariance)
{
    const Index sensors = covariance.rows();
    MatrixXcd scratch(sensors, 2);
    invert(covariance, scratch);
    const Eigen::ArrayXd noise = covariance.diagonal().real().cwiseInverse();
    Eigen::ArrayXd sorted = noise;
    std::sort(sorted.begin(), sorted.end());
    const Eigen::ArrayXd ratios = sorted(sensors / 2) / noise;
    return (ratios > std::exp(prior::faulty_noise) && ratios.isFinite()).select(ratios.sqrt(), 1);
}
} // namespace

NoiseKinds::NoiseKinds(std::vector<MatrixXcd> ambient_) : ambient(std::move(ambient_))
{
    require(!ambient.empty(), "there must be a kind of ambient noise");
    const Index sensors = ambient[0].rows();
    double least = 1, most = 1;
    for (const MatrixXcd& kind : ambient) {
        require(kind.rows() == sensors && kind.cols() == sensors,
                "every kind of ambient noise must have the same square shape");
        VectorXd values;
        MatrixXcd vectors;
        eigenpairs(kind, values, vectors);
        least = std::min(least, values(0));
        most = std::max(most, values(sensors - 1));
    }
    spread = std::min(most / std::max(least, prior::own_noise), 1 / prior::own_noise);
    limits.resize(sensors);
    for (Index spare = 1; spare <= sensors; ++spare)
        limits(spare - 1) = 2 * gamma_quantile(std::max(double(spare * spare - 1), 1.0) / 2,
                                               1 - prior::false_signal);
}

NoiseKinds NoiseKinds::at(const VectorXi& sensors) const
{
    NoiseKinds part = *this;
    for (MatrixXcd& kind : part.ambient)
        kind = rows_of(rows_of(kind, sensors).transpose(), sensors).transpose();
    return part;
}

Subspace find_signal_rank(MatrixXcd covariance, double count, const NoiseKinds& kinds,
                          const Manifold& manifold, const VectorXi& live, bool noise_given)
{
    const std::vector<MatrixXcd>& ambient = kinds.ambient;
    const Index sensors = covariance.rows();
    require(sensors >= 2 && covariance.cols() == sensors && covariance.allFinite(),
            "covariance must be finite and square, with 2 rows or more");
    require(count > double(sensors), "count must exceed the number of sensors");
    require(ambient.at(0).rows() == sensors, "ambient noise must have the covariance's shape");
    covariance.diagonal().array() +=
        prior::rounding_floor * covariance.trace().real() + std::cbrt(tiny);
    const VectorXd levelling =
        uses("quiet_channels") ? level_quiet_channels(covariance) : VectorXd::Ones(sensors);
    const Sample sample{levelling.asDiagonal() * covariance * levelling.asDiagonal(), count};
    const Noise white(sample, ambient, VectorXd::Zero(sensors), VectorXd::Zero(sensors),
                      VectorXd());

    // Sampling, unequal receivers and ambient noise spread the noise's eigenvalues by less than
    // this. The very weakest may belong to a dead channel.
    const double edge = std::sqrt(double(sensors) / count);
    const double spread = std::exp(prior::noise_range) * std::pow((1 + edge) / (1 - edge), 2);
    const auto clear = [&](double factor) {
        return (white.values.tail(sensors - 2).array() > factor * white.values(1)).count();
    };
    // Ambient noise may be absent in one mode, but its model always has the receivers' noise too.
    Sample floored = sample;
    floored.covariance.diagonal().array() +=
        std::max(0.0, prior::own_noise * white.values(1) - white.values(0));

    Index rank = clear(spread * kinds.spread);
    const Index kinds_tried = uses("ambient_noise") ? Index(ambient.size()) : 0;
    Noise noise = white;
    const auto shows_a_beam = [&] {
        const VectorXcd undo =
            noise.turns.conjugate().cwiseProduct(noise.gains.cwiseProduct(levelling));
        const MatrixXcd columns = noise.values.cwiseMax(0).cwiseSqrt().cast<Complex>().asDiagonal();
        const double false_alarms = noise.shares.size() == 0 ? prior::false_beam
                                    : noise_given            ? prior::false_beam_given_noise
                                                             : prior::false_ambient_beam;
        return passes_beam_test(manifold, live, noise.filters.adjoint() * undo.asDiagonal(),
                                columns, noise.count, false_alarms);
    };
    for (; rank < sensors - 1; ++rank, noise = white) {
        const Index spare = sensors - rank;
        const auto is_noise = [&](const Sample& tried) {
            return fit_noise(tried, ambient, spare, kinds.limits(spare - 1), noise) &&
                   (rank > 0 || !shows_a_beam());
        };
        if (rank >= clear(spread) && is_noise(sample))
            break;
        // The kinds are so alike that a fit of all at once stalls, so they join one by one.
        noise = Noise(floored, ambient, white.log_powers, white.phases, VectorXd());
        bool passed = false;
        for (Index joined = 1; joined <= kinds_tried && !passed; ++joined) {
            noise.shares.conservativeResizeLike(VectorXd::Zero(joined));
            passed = is_noise(floored);
        }
        if (passed)
            break;
    }

    Subspace result;
    result.rank = rank;
    result.gains = noise.gains.cwiseProduct(levelling);
    const double noise_power =
        noise.values.head(sensors - rank).mean() * count / (count - double(rank));
    const Eigen::ArrayXd values = noise.values.reverse();
    const Eigen::ArrayXd excess = (values - noise_power).max(least_excess * values);
    result.columns = noise.turns.asDiagonal() * noise.responses.rowwise().reverse() *
                     excess.sqrt().matrix().asDiagonal();
    result.noise_power = noise_power;
    result.variances = noise_power * values / excess / noise.count;
    return result;
}

} // namespace gr::wlidoa
