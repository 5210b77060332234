#include "model/posterior.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
struct Vote {
    const Hypothesis* hypothesis;
    double weight;

    VectorXi matches;
};

bool is_wanted(const Hypothesis& hypothesis, Index path, const Manifold& manifold)
{
    return hypothesis.is_source(path) &&
           in_sector(manifold, hypothesis.directions(path), hypothesis.variances(path));
}

PerSource picked(const PerSource& values, const std::vector<Index>& which)
{
    return values(which);
}

// The posterior mean of a number, or the probability of a condition.
template <class Value> double share(const std::vector<Vote>& votes, Value value)
{
    double sum = 0;
    for (const Vote& vote : votes)
        sum += vote.weight * value(vote);
    return sum;
}

// The share of the posterior that fits the frame with a source near each of `paths`.
double support(const std::vector<Vote>& votes, const std::vector<Index>& paths)
{
    return share(votes, [&](const Vote& vote) {
        return (1 - vote.hypothesis->misfit) *
               std::all_of(paths.begin(), paths.end(),
                           [&](Index k) { return vote.matches(k) >= 0; });
    });
}
} // namespace

bool in_sector(const Manifold& manifold, double direction, double variance)
{
    const double distance = manifold.field_of_view().distance_to_sector(direction);
    return distance == 0 || distance <= std::min(prior::edge_deviations * std::sqrt(variance),
                                                 prior::edge_beams * manifold.beamwidth());
}

double log_total_evidence(const std::vector<Hypothesis>& hypotheses)
{
    double top = -std::numeric_limits<double>::max(), sum = 0;
    for (const Hypothesis& hypothesis : hypotheses)
        top = std::max(top, hypothesis.log_evidence);
    for (const Hypothesis& hypothesis : hypotheses)
        sum += std::exp(hypothesis.log_evidence - top);
    return top + std::log(sum);
}

VectorXi match(const Directions& directions, const Hypothesis& hypothesis, const Manifold& manifold)
{
    VectorXi matches = VectorXi::Constant(directions.size(), -1);
    MatrixXd apart = MatrixXd::Ones(directions.size(), hypothesis.count());
    for (Index k = 0; k < apart.rows(); ++k)
        for (Index l = 0; l < apart.cols(); ++l)
            if (is_wanted(hypothesis, l, manifold))
                apart(k, l) = manifold.distance(directions(k), hypothesis.directions(l));
    Index k = 0, l = 0;
    while (apart.size() > 0 && apart.minCoeff(&k, &l) < prior::near_beams * manifold.beamwidth()) {
        matches(k) = int(l);
        apart.row(k).setOnes();
        apart.col(l).setOnes();
    }
    return matches;
}

Summary summarise(const std::vector<Hypothesis>& hypotheses, const Measurements& measurements)
{
    const bool given = measurements.given_count >= 0;
    const auto rank = [&](const Hypothesis& one) {
        return std::pair(given && one.count() == measurements.given_count, one.log_evidence);
    };
    const Hypothesis& best =
        *std::max_element(hypotheses.begin(), hypotheses.end(),
                          [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
    const double total = log_total_evidence(hypotheses);
    std::vector<Vote> votes;
    for (const Hypothesis& one : hypotheses)
        if (one.log_evidence > total - effort::hopeless)
            votes.push_back({&one, std::exp(one.log_evidence - total),

                             match(best.directions, one, *measurements.manifold)});

    Summary summary;
    Posterior& posterior = summary.posterior;
    std::vector<Index> sources;
    for (Index k = 0; k < best.count(); ++k) {
        if (!in_sector(*measurements.manifold, best.directions(k), best.variances(k)))
            posterior.outside += best.is_source(k);
        else if (given || best.is_source(k))
            sources.push_back(k);
    }
    std::stable_sort(sources.begin(), sources.end(),
                     [&](Index a, Index b) { return support(votes, {a}) > support(votes, {b}); });
    std::vector<Index> sure = sources;
    while (!sure.empty() && support(votes, sure) < prior::confidence)
        sure.pop_back();

    posterior.confirmed = Index(sure.size());
    posterior.further_mass = share(votes, [&](const Vote& vote) {
        Index wanted = 0;
        for (Index k = 0; k < vote.hypothesis->count(); ++k)
            wanted += is_wanted(*vote.hypothesis, k, *measurements.manifold);
        return wanted > posterior.confirmed;
    });
    posterior.misfit_mass = share(votes, [](const Vote& vote) { return vote.hypothesis->misfit; });
    // Unconfirmed sources are reported only where something is known to be there.
    if (!given && posterior.further_mass < prior::confidence &&
        !(sure.empty() && posterior.misfit_mass > 1 - prior::confidence))
        sources = sure;
    posterior.unconfirmed = Index(sources.size() - sure.size());

    summary.directions = picked(best.directions, sources);
    summary.variances = picked(best.variances, sources);
    for (size_t s = 0; s < sources.size() && summary.all_confirmed(); ++s) {
        double weight = 0, shift = 0, spread = 0;
        for (const Vote& vote : votes) {
            if (const Index l = vote.matches(sources[s]); l >= 0) {
                const double apart = measurements.manifold->difference(
                    vote.hypothesis->directions(l), best.directions(sources[s]));
                weight += vote.weight;
                shift += vote.weight * apart;
                spread += vote.weight * (apart * apart + vote.hypothesis->variances(l));
            }
        }
        summary.directions(Index(s)) =
            measurements.manifold->confine(best.directions(sources[s]) + shift / weight);
        summary.variances(Index(s)) = spread / weight - square(shift / weight);
    }

    std::vector<Index> others;
    for (Index k = 0; k < best.count(); ++k)
        if (std::find(sources.begin(), sources.end(), k) == sources.end())
            others.push_back(k);
    summary.others = picked(best.directions, others);
    const double fitting =
        share(votes, [](const Vote& vote) { return vote.hypothesis->count() > 0; });
    for (const Vote& vote : votes)
        summary.error += vote.hypothesis->count() > 0
                             ? vote.weight / fitting *
                                   std::hypot(vote.hypothesis->error, vote.hypothesis->coupling)
                             : 0;
    return summary;
}

} // namespace gr::wlidoa
