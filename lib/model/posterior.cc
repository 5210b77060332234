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
    bool poor;
    VectorXi matches;
};

bool fits_poorly(const Hypothesis& hypothesis)
{
    return hypothesis.unexplained > prior::worst_error * prior::worst_error / 2;
}

PerSource picked(const PerSource& values, const std::vector<Index>& which)
{
    return values(which);
}

template <class Condition> double share(const std::vector<Vote>& votes, Condition holds)
{
    double sum = 0;
    for (const Vote& vote : votes)
        sum += holds(vote) ? vote.weight : 0;
    return sum;
}

// The share of the posterior that has a source near each of `waves`.
double support(const std::vector<Vote>& votes, const std::vector<Index>& waves)
{
    return share(votes, [&](const Vote& vote) {
        return !vote.poor && std::all_of(waves.begin(), waves.end(),
                                         [&](Index k) { return vote.matches(k) >= 0; });
    });
}
} // namespace

double total_evidence(const std::vector<Hypothesis>& hypotheses)
{
    double top = -std::numeric_limits<double>::max(), sum = 0;
    for (const Hypothesis& hypothesis : hypotheses)
        top = std::max(top, hypothesis.evidence);
    for (const Hypothesis& hypothesis : hypotheses)
        sum += std::exp(hypothesis.evidence - top);
    return top + std::log(sum);
}

VectorXi match(const Directions& directions, const Hypothesis& hypothesis, const Manifold& manifold)
{
    VectorXi matches = VectorXi::Constant(directions.size(), -1);
    MatrixXd apart = MatrixXd::Ones(directions.size(), hypothesis.count());
    for (Index k = 0; k < apart.rows(); ++k)
        for (Index l = 0; l < apart.cols(); ++l)
            if (hypothesis.is_source(l))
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
    const bool told = measurements.sources >= 0;
    const auto rank = [&](const Hypothesis& one) {
        return std::pair(told && one.count() == measurements.sources, one.evidence);
    };
    const Hypothesis& best =
        *std::max_element(hypotheses.begin(), hypotheses.end(),
                          [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
    const double total = total_evidence(hypotheses);
    std::vector<Vote> votes;
    for (const Hypothesis& one : hypotheses)
        if (one.evidence > total - prior::hopeless)
            votes.push_back({&one, std::exp(one.evidence - total), fits_poorly(one),
                             match(best.directions, one, *measurements.manifold)});

    std::vector<Index> sources;
    for (Index k = 0; k < best.count(); ++k)
        if (told || best.is_source(k))
            sources.push_back(k);
    std::stable_sort(sources.begin(), sources.end(),
                     [&](Index a, Index b) { return support(votes, {a}) > support(votes, {b}); });
    std::vector<Index> sure = sources;
    while (!sure.empty() && support(votes, sure) < prior::confidence)
        sure.pop_back();

    // Sources that are sure to be there, but not where, make the whole result ambiguous.
    const double more = share(votes, [&](const Vote& vote) {
        return (vote.hypothesis->prominence.array() > 1).count() > Index(sure.size());
    });
    const double poor = share(votes, [](const Vote& vote) { return vote.poor; });
    Summary summary;
    if (sure.empty() && poor > 1 - prior::confidence)
        summary.verdict = Verdict::poor_fit;
    else if (sure.empty() && more < prior::confidence)
        summary.verdict = Verdict::no_source;
    else if (sure.size() < sources.size() && (told || more >= prior::confidence))
        summary.verdict = Verdict::ambiguous;
    else
        summary.verdict = sure.empty() ? Verdict::no_source : Verdict::ok;
    if (!told && (summary.verdict == Verdict::ok || summary.verdict == Verdict::no_source))
        sources = sure;

    summary.directions = picked(best.directions, sources);
    summary.variances = picked(best.variances, sources);
    for (size_t s = 0; s < sources.size() && summary.verdict == Verdict::ok; ++s) {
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
        summary.variances(Index(s)) = spread / weight - std::pow(shift / weight, 2);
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
