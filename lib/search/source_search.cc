#include "search/source_search.h"
#include "model/constants.h"

#include <algorithm>
#include <cmath>

namespace gr::wlidoa
{
namespace
{
constexpr int max_sweeps = 12;
constexpr double exact_residual = square(prior::rounding_error);
// A polish goes on while it may come within this factor of the best residual, or within this of
// the best log likelihood.
constexpr double rival_factor = 1.5, rival_margin = effort::hopeless / 3;
// A fit that leaves less than this share of its twin's residual counts as new.
constexpr double new_fit = 0.9;
// A finer polish keeps its evidence if it gains less log likelihood than this, and moves less.
constexpr double slight_gain = 0.1, slight_move_beams = 0.01;
// After a fit that is this far behind, the worse ones of its count are not evaluated.
constexpr double far_behind = 1.5 * effort::hopeless;

Directions sorted(Directions directions)
{
    std::sort(directions.begin(), directions.end());
    return directions;
}
} // namespace

SourceSearch::SourceSearch(const Model& model, Index signals)
    : d_model(model), d_signals(signals),
      d_fitter(model.measurements().for_fitting(signals), model.measurements().max_count())
{
    // Fewer signals leave fewer values to check a fit against.
    Measurements fitted = model.measurements();
    if (signals < fitted.signals()) {
        fitted.given_count = -1;
        for (Group& group : fitted.groups)
            group.signals = std::min(group.signals, signals);
    }
    d_pools.resize(size_t(fitted.max_count()) + 1);
    for (auto& pool : d_pools) {
        pool.reserve(effort::pool_size + 1);
        pool.push_back({}); // an infinite residual, until a real fit displaces it
    }
    d_pools[0][0].fit = d_fitter.polish({}, 0);
}

bool SourceSearch::same(const Fit& a, const Fit& b) const
{
    const auto covered = [&](const Fit& from, const Fit& by) {
        return std::all_of(from.directions.begin(), from.directions.end(), [&](double f) {
            return std::any_of(by.directions.begin(), by.directions.end(), [&](double g) {
                return d_fitter.manifold().distance(f, g) <
                       effort::same_beams * d_fitter.beamwidth();
            });
        });
    };
    return covered(a, b) && covered(b, a);
}

void SourceSearch::offer(const Directions& start)
{
    if (start.size() == 0 || start.size() > max_count())
        return;
    auto& pool = d_pools[size_t(start.size())];
    // Rivals matter to the posterior, and with few values to spare much worse fits are rivals.
    const double values =
        std::max(effort::least_values, d_model.measurements().spare_values(start.size()));
    const double slack =
        uses("abandon_polish") ? std::max(rival_factor, std::exp(rival_margin / values)) : 1 / tiny;
    const Fit fit = d_fitter.polish(start, effort::tolerance, slack * pool.front().fit.residual);
    if (!std::isfinite(fit.residual))
        return;
    const auto twin = std::find_if(pool.begin(), pool.end(), [&](const Candidate& candidate) {
        return same(candidate.fit, fit);
    });
    if (twin == pool.end())
        pool.push_back({fit});
    else if (fit.residual < new_fit * twin->fit.residual)
        *twin = {fit};
    else if (fit.residual < twin->fit.residual)
        twin->fit = fit;
    std::sort(pool.begin(), pool.end(), [](const Candidate& a, const Candidate& b) {
        return a.fit.residual < b.fit.residual;
    });
    pool.resize(std::min(pool.size(), effort::pool_size));
}

Directions SourceSearch::split(const Directions& directions, Index path) const
{
    const double half = effort::split_beams / 2 * d_fitter.beamwidth();
    Directions result = with(directions, directions(path) + half);
    result(path) -= half;
    return result;
}

void SourceSearch::grow(Directions directions, Index breadth)
{
    const Index peaks = directions.size() == 0
                            ? std::min<Index>(effort::pool_size, effort::first_peaks * breadth)
                            : breadth;
    for (const double addition : d_fitter.best_additions(directions, peaks))
        offer(with(directions, addition));
    for (Index k = 0; breadth > 1 && k < directions.size(); ++k)
        offer(split(directions, k));
}

void SourceSearch::shrink(Directions directions, Index breadth)
{
    PerSource costs = d_fitter.removal_costs(directions);
    for (Index tried = 0; tried < std::min(breadth, costs.size()); ++tried) {
        Index cheapest = 0;
        costs.minCoeff(&cheapest);
        costs(cheapest) = std::numeric_limits<double>::infinity();
        offer(without(directions, cheapest));
    }
}

void SourceSearch::explore(Reach reach)
{
    const Index breadth = reach.starts, given = d_model.measurements().given_count;
    bool tried = true;
    const auto visit = [&](Index count, Index Candidate::*done, auto move) {
        auto& pool = d_pools[size_t(count)];
        for (size_t rank = 0; rank < std::min(pool.size(), size_t(reach.fits)); ++rank) {
            if (pool[rank].*done >= breadth || !std::isfinite(pool[rank].fit.residual))
                continue;
            pool[rank].*done = breadth;
            (this->*move)(pool[rank].fit.directions, breadth);
            tried = true;
        }
    };
    for (int sweep = 0; sweep < max_sweeps && tried; ++sweep) {
        tried = false;
        const Index bottom = std::max<Index>(0, winner().count() - reach.below);
        const auto highest = [&] {
            const Index count = std::max(winner().count(), given);
            return std::min(max_count(),
                            exact() ? count : std::max(count + reach.above, reach.top));
        };
        for (Index count = bottom; count < highest(); ++count)
            if (best(count).residual > exact_residual || count < given)
                visit(count, &Candidate::grown, &SourceSearch::grow);
        const Index top = reach.from_all ? max_count() : std::min(max_count(), highest() + 1);
        for (Index count = top; count > std::max<Index>(1, bottom); --count)
            visit(count, &Candidate::shrunk, &SourceSearch::shrink);
    }
}

double SourceSearch::log_evidence(Candidate& candidate)
{
    if (!std::isfinite(candidate.fit.residual))
        return impossible;
    if (!candidate.evaluated) {
        candidate.evaluated =
            std::make_shared<Hypothesis>(d_model.evaluate(candidate.fit.directions, d_signals));
        candidate.evaluated_residual = candidate.fit.residual;
    }
    return candidate.evaluated->log_evidence;
}

const Fit& SourceSearch::winner()
{
    Candidate* winner = &d_pools[0][0];
    for (auto& pool : d_pools)
        if (log_evidence(pool.front()) > log_evidence(*winner))
            winner = &pool.front();
    return winner->fit;
}

double SourceSearch::lead()
{
    const Index count = winner().count();
    double rival = impossible;
    for (size_t other = 0; other < d_pools.size(); ++other)
        if (other != size_t(count))
            rival = std::max(rival, log_evidence(d_pools[other].front()));
    return log_evidence(d_pools[size_t(count)].front()) - rival;
}

bool SourceSearch::exact()
{
    return winner().residual <= exact_residual;
}

double SourceSearch::error()
{
    return d_pools[size_t(winner().count())].front().evaluated->error;
}

// The path that is nearest to the next one.
Index SourceSearch::closest_pair(const Directions& directions) const
{
    PerSource gaps(directions.size());
    for (Index k = 0; k < gaps.size(); ++k)
        gaps(k) = d_fitter.manifold().distance(directions((k + 1) % gaps.size()), directions(k));
    return std::min_element(gaps.begin(), gaps.end()) - gaps.begin();
}

// On a very good array, close paths follow a spread source better than its derivatives do. So the
// same fit is weighed again with them as one source.
void SourceSearch::add_merged(Hypothesis hypothesis, std::vector<Hypothesis>& hypotheses)
{
    const Measurements& data = d_model.measurements();
    if (data.groups.size() > 1 || hypothesis.count() > data.signals() || !data.is_long())
        return;
    while (hypothesis.count() > 1) {
        const Directions directions = hypothesis.directions;
        const Index first = closest_pair(directions), second = (first + 1) % directions.size();
        hypothesis.log_evidence += d_model.log_odds_of_merging(hypothesis, first, second);
        if (!std::isfinite(hypothesis.log_evidence))
            return;
        const double half = data.manifold->distance(directions(first), directions(second)) / 2;
        hypothesis.directions(first) = d_fitter.centroid(directions, first);
        hypothesis.variances(first) =
            square(half) + std::min(hypothesis.variances(first), hypothesis.variances(second));
        hypothesis.prominence(first) =
            std::max(hypothesis.prominence(first), hypothesis.prominence(second));
        for (PerSource* values :
             {&hypothesis.directions, &hypothesis.variances, &hypothesis.prominence})
            *values = without(*values, second);
        ++hypothesis.spreads;
        hypotheses.push_back(hypothesis);
    }
}

// A spread source looks like close paths, or leaves signals over. Both hypotheses start from a fit.
void SourceSearch::add_spread_hypotheses(Directions directions, std::vector<Hypothesis>& hypotheses)
{
    const Measurements& data = d_model.measurements();
    if (data.groups.size() > 1 || directions.size() == 0 || !uses("spread"))
        return;
    // A source above the horizon has a bent steering vector in its own signal.
    if (data.manifold->sees_elevation() && directions.size() == 1)
        hypotheses.push_back(d_model.evaluate(directions, d_signals, 1));

    if (!data.is_long())
        return;
    for (Index spreads = 1;
         d_signals + spreads <= data.signals() && spreads <= 2 * directions.size(); ++spreads)
        hypotheses.push_back(d_model.evaluate(directions, d_signals + spreads, spreads));
    // One source alone is the fit to the strongest signal, which another search has.
    for (Index spreads = 1; spreads < d_signals && directions.size() > 2; ++spreads) {
        const Index first = closest_pair(directions), second = (first + 1) % directions.size();
        if (data.manifold->distance(directions(first), directions(second)) >
            2 * prior::near_beams * d_fitter.beamwidth())
            return;
        directions(first) = d_fitter.centroid(directions, first);
        directions = sorted(without(directions, second));
        hypotheses.push_back(d_model.evaluate(directions, d_signals, spreads));
    }
}

// The candidate's hypothesis, moved to `fit`, which is a finer polish of it.
Hypothesis SourceSearch::refined(Candidate& candidate, const Fit& fit)
{
    const double before = log_evidence(candidate);
    Hypothesis result = *candidate.evaluated;
    const double gain = d_model.measurements().spare_values(fit.count()) *
                        (candidate.evaluated_residual / fit.residual - 1);
    const double slight_move = slight_move_beams * d_fitter.beamwidth();
    if (gain < slight_gain &&
        ((fit.directions - result.directions).array().abs() < slight_move).all() &&
        uses("keep_evidence")) {
        result.directions = fit.directions;
        return result;
    }
    // Polishing to the end can drive two paths together, where the likelihood is flat.
    const Hypothesis finer = d_model.evaluate(fit.directions, d_signals);
    return finer.log_evidence > before - effort::clear_lead ? finer : result;
}

void SourceSearch::collect(std::vector<Hypothesis>& hypotheses, bool plain)
{
    const Index given = d_model.measurements().given_count;
    const Index likeliest = winner().count();
    const double top = log_evidence(d_pools[size_t(likeliest)].front());
    for (auto& pool : d_pools) {
        std::vector<Fit> taken;
        for (Candidate& candidate : pool) {
            const bool first = &candidate == &pool.front();
            const Index count = candidate.fit.count();
            // Close paths have little evidence as they stand, but may be one spread source.
            const bool wanted = count == given || (count <= d_signals && first && !plain);
            if (!std::isfinite(candidate.fit.residual))
                continue;
            // The rest of the pool fits worse still.
            if (const double own = log_evidence(candidate);
                !wanted && own < top - effort::hopeless) {
                if (std::isfinite(own) && own < top - far_behind && uses("skip_worse_fits"))
                    break;
                continue;
            }
            const bool reported = first && (count == likeliest || count == given);
            const Fit fit =
                d_fitter.polish(candidate.fit.directions,
                                reported ? effort::final_tolerance : effort::kept_tolerance);
            if (std::any_of(taken.begin(), taken.end(),
                            [&](const Fit& other) { return same(other, fit); }))
                continue;
            taken.push_back(fit);
            const size_t known = hypotheses.size();
            hypotheses.push_back(refined(candidate, fit));
            add_spread_hypotheses(fit.directions, hypotheses);
            for (size_t h = known, end = hypotheses.size(); h < end; ++h)
                add_merged(hypotheses[h], hypotheses);
        }
    }
    // Sources that share a beam may have no peak of their own in the likelihood.
    if (uses("given_split") && given > 1 && given <= max_count() &&
        std::isfinite(best(given - 1).residual))
        for (Index k = 0; k < given - 1; ++k)
            hypotheses.push_back(
                d_model.evaluate(sorted(split(best(given - 1).directions, k)), d_signals));
    // Two paths in opposite phase may fit best where they coincide, at powers that no source has.
    for (auto& pool : d_pools) {
        Directions opened = pool.front().fit.directions;
        const double gap = effort::same_beams * d_fitter.beamwidth();
        for (Index k = 1; k < opened.size(); ++k) {
            if (opened(k) - opened(k - 1) < gap && uses("open_pairs")) {
                opened(k) = (opened(k - 1) + opened(k)) / 2 + gap;
                opened(k - 1) = opened(k) - 2 * gap;
                hypotheses.push_back(d_model.evaluate(sorted(opened), d_signals));
                break;
            }
        }
    }
}

} // namespace gr::wlidoa
