#pragma once

#include "model/evidence.h"
#include "search/plane_waves.h"

#include <memory>
#include <vector>

namespace gr::wlidoa
{

//! How far SourceSearch::explore goes from the winner's count.
struct Reach {
    Index fits, starts; //!< fits of each count to start from, and starts from each
    Index below, above;
    Index top = 0; //!< it adds paths up to this count in any case
    //! Whether it takes apart the fits of every higher count, such as the completion proposes.
    bool from_all = false;
};

/*!
 * Looks for the best fits of each count to a model's strongest `signals`. It keeps a few distinct
 * fits a count, and makes new starts from them by adding, splitting and removing a path.
 */
class SourceSearch
{
public:
    SourceSearch(const Model& model, Index signals);

    //! Polishes a start, and keeps the result if it is among the best of its count.
    void offer(const Directions& start);
    //! Makes new starts until none is left untried.
    void explore(Reach reach);

    //! A start with two close paths in the place of one.
    Directions split(const Directions& directions, Index path) const;

    Index max_count() const { return Index(d_pools.size()) - 1; }
    const Fit& best(Index count) const { return d_pools[size_t(count)].front().fit; }
    //! Of the best fits of each count, the one with the most evidence.
    const Fit& winner();
    //! By how much its log evidence exceeds that of the best fit of any other count.
    double lead();
    bool exact();
    //! The size of the array's errors under the winner.
    double error();

    //! Every fit that could matter, to full precision. Unless the frame is `plain`, close paths and
    //! weak signals may be a source's spread.
    void collect(std::vector<Hypothesis>& hypotheses, bool plain = false);

private:
    struct Candidate {
        Fit fit;
        Index grown = 0, shrunk = 0; // with how many starts that was done
        std::shared_ptr<const Hypothesis> evaluated = {};
        double evaluated_residual = 0; // a twin that fits slightly better is not evaluated again
    };

    double log_evidence(Candidate& candidate);

    Hypothesis refined(Candidate& candidate, const Fit& fit);
    bool same(const Fit& a, const Fit& b) const;
    void grow(Directions directions, Index breadth);
    void shrink(Directions directions, Index breadth);
    Index closest_pair(const Directions& directions) const;
    void add_merged(Hypothesis hypothesis, std::vector<Hypothesis>& hypotheses);
    void add_spread_hypotheses(Directions directions, std::vector<Hypothesis>& hypotheses);

    const Model& d_model;
    Index d_signals;
    PlaneWaveFitter d_fitter;
    std::vector<std::vector<Candidate>> d_pools; // by count, best first
};

} // namespace gr::wlidoa
