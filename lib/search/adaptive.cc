#include "search/adaptive.h"
#include "completion/reweighting.h"
#include "completion/weights.h"
#include "linalg/algebra.h"
#include "model/beam_test.h"
#include "model/constants.h"
#include "search/source_search.h"

#include <algorithm>
#include <cmath>
#include <list>

namespace gr::wlidoa
{
namespace
{
// Each is {fits, starts, below, above}.
constexpr Reach first{1, 1, max_sources, 1}, greedy{1, 1, max_sources, 2};
// Other paths in the place of the winner's, and then also two paths more.
constexpr Reach rivals{1, 2, 1, 0}, adjacent{1, 2, 1, 2};
constexpr Reach nearby{2, 2, 1, 2, 0, true}, further{2, 2, 1, 4, 0, true};
constexpr Reach climb{1, 1, 1, 2}, wide{effort::wide_breadth, effort::wide_breadth, max_sources, 2};
// It only removes paths.
constexpr Reach prune{1, 2, 1, -max_sources, 0, true};

Reach up_to(Index count, Reach reach)
{
    reach.top = count;
    return reach;
}

MatrixXcd without_gains(const Group& group)
{
    return group.gains.cwiseInverse().asDiagonal() * group.columns;
}

// The virtual line's signal with the least energy, near enough: zeros between a grid's sensors.
MatrixXcd plain_start(const Measurements& data, Index size)
{
    const Group& group = data.groups[0];
    MatrixXcd line = MatrixXcd::Zero(size, group.columns.cols());
    line.topRows(data.manifold->size()) = times(
        rows_of(data.manifold->from_virtual_line(), group.sensors).adjoint(), without_gains(group));
    return line;
}

// The paper's completion of the strongest column, as wide as the most paths that it could hold.
MatrixXcd convex_start(const Measurements& data, Index size, AdmmInfo& info)
{
    const Group& group = data.groups[0];
    const Index sensors = group.sensors.size();
    Mask observed = Mask::Zero(size, 1);
    observed.topRows(data.manifold->size()) = data.manifold->observed();
    const VectorXd weights = square_weights(observed);
    AdmmSettings settings;
    settings.max_iterations = effort::admm_iterations;
    settings.width = int(data.max_count());
    AdmmSolver solver(Lifting(Structure::hankel, size, weights.size()), weights, weights, settings);
    MatrixXcd measure = MatrixXcd::Zero(sensors, size);
    measure.leftCols(data.manifold->size()) =
        rows_of(data.manifold->from_virtual_line(), group.sensors);
    solver.measure_through(measure);
    info = solver.solve(without_gains(group).col(0), Mask::Ones(sensors, 1), 0);
    return solver.solution();
}

// Proposes counts from the winner's up to the completion's rank.
void offer_esprit(const Reweighter& completion, SourceSearch& search)
{
    const VectorXd& values = completion.singular_values();
    const Index rank = (values.array() > effort::rank_floor * values(0)).count();
    const Index winner = search.winner().count();
    const Index most = std::min(search.max_count(), values.size() - 1);
    // Noise has a high rank and high counts are slow, so of those only the widest gap is tried.
    const Index top = std::min(std::max(rank, winner + 2), winner + effort::lookahead);
    Index widest = 0;
    for (Index count = std::max<Index>(2, winner - 1); count <= most; ++count) {
        if (count <= top)
            search.offer(completion.directions(count));
        else if (!widest || values(count - 1) * values(widest) > values(widest - 1) * values(count))
            widest = count;
    }
    if (widest)
        search.offer(completion.directions(widest));
}

bool one_path_a_signal(const Measurements& data, SourceSearch& search)
{
    return data.snapshots > 1 && search.winner().count() == data.signals();
}

// Whether the winner leaves no more than a real array's errors, in so many values.
bool well_checked(const Measurements& data, SourceSearch& search, double spare_values)
{
    const Fit& winner = search.winner();
    return winner.residual <= square(prior::most_error) && search.lead() >= effort::clear_lead &&
           data.spare_values(winner.count()) >= spare_values;
}

// Paths that share a beam may well be more, or one source that is spread.
bool shares_a_beam(const Directions& directions, const Manifold& manifold)
{
    for (Index k = 0; k < directions.size() && directions.size() > 1; ++k)
        if (manifold.distance(directions(k), directions((k + 1) % directions.size())) <
            effort::crowded_beams * manifold.beamwidth())
            return true;
    return false;
}

// Whether a fit with other paths could hardly do better.
bool convincing(const Measurements& data, SourceSearch& search)
{
    if (one_path_a_signal(data, search))
        return well_checked(data, search, 0);
    return !shares_a_beam(search.winner().directions, *data.manifold) &&
           well_checked(data, search, effort::spare_values);
}

// Whether each signal is strong and is one path of its own on a good array, as in most frames.
bool is_plain(const Measurements& data, SourceSearch& search)
{
    const Group& group = data.groups[0];
    const Index signals = group.signals;
    return uses("plain_exit") && data.groups.size() == 1 && data.noise_known && signals > 0 &&
           2 * signals < group.sensors.size() &&
           (data.given_count < 0 || data.given_count == signals) &&
           one_path_a_signal(data, search) && search.error() < effort::plain_error &&
           search.lead() >= effort::clear_lead &&
           (group.noise.array() / group.power.array()).head(signals).maxCoeff() <
               square(effort::plain_error) &&
           !shares_a_beam(search.winner().directions, *data.manifold);
}

// Whether the winner leaves about as much as noise or a real array would, in so many values that
// only its neighbours could be better. Much less than that may be paths that it has not resolved.
bool is_close(const Measurements& data, SourceSearch& search)
{
    const double error = std::sqrt(search.winner().residual);
    return uses("close_exit") && error > prior::least_error && error < prior::usual_error &&
           well_checked(data, search, effort::spare_values);
}

// Rounds of reweighting from `start`, until the search settles. Returns whether it did.
bool reweight(const Measurements& weighted, const MatrixXcd& start, SourceSearch& search,
              int& rounds)
{
    Reweighter completion(weighted, start.rows());
    completion.analyse(start);
    offer_esprit(completion, search);
    double epsilon = effort::first_epsilon;
    for (int stage = 0; stage < effort::stages; ++stage) {
        const double before = search.winner().residual;
        for (int round = 0; round < effort::rounds; ++round, epsilon *= effort::epsilon_shrink)
            rounds += completion.round(epsilon * completion.singular_values()(0));

        offer_esprit(completion, search);
        search.explore(stage < effort::late_stage ? nearby : further);
        const bool repeated = search.winner().residual > effort::unchanged * before &&
                              uses("settled_exit") &&
                              (stage > 0 || one_path_a_signal(weighted, search));
        if (search.exact() || is_close(weighted, search) ||
            (repeated && (convincing(weighted, search) ||
                          well_checked(weighted, search, 2 * effort::spare_values))))
            return true;
    }
    return false;
}

void search_widely(const Measurements& data, SourceSearch& search, AdaptiveResult& result)
{
    const Index sensors = data.groups[0].sensors.size();
    const bool few = data.max_count() <= effort::few_paths && uses("few_paths"),
               many_sensors = sensors > effort::many_sensors && uses("many_sensors");
    search.explore(greedy);
    // Many sources look like noise until nearly all of them are in the fit.
    if (uses("climb") && !many_sensors && !is_close(data, search) && !convincing(data, search))
        search.explore(up_to(sensors / effort::greedy_sensors + 1, climb));
    if (is_close(data, search))
        search.explore(adjacent);
    if (search.exact() || is_close(data, search))
        return;
    if (uses("reweighting") && !few) {
        const Measurements weighted = data.for_fitting(data.signals());
        const Index size = std::max<Index>(3, data.manifold->size() | 1); // for a square matrix
        const bool settled =
            reweight(weighted, plain_start(weighted, size), search, result.rounds) ||
            (uses("admm") && !many_sensors &&
             reweight(weighted, convex_start(weighted, size, result.admm), search, result.rounds));
        if (settled &&
            (search.exact() || is_close(weighted, search) || convincing(weighted, search)))
            return;
    }
    const bool explained = search.winner().residual < square(prior::usual_error);
    const Index top =
        explained || convincing(data, search) ? 0 : sensors / effort::wide_sensors + 1;
    if (uses("wide_search") && !many_sensors)
        search.explore(up_to(top, wide));
}

// Without the completion's help, but from what the main search has found.
std::vector<Hypothesis> search_nearby(const Model& model, Index signals, const Directions& start)
{
    SourceSearch search(model, signals);
    search.offer(start);
    search.explore(greedy);
    search.explore(nearby);
    std::vector<Hypothesis> found;
    search.collect(found);
    return found;
}

// The weakest signals may be a source's spread, or no plane waves. Then they mislead the fit.
void leave_out_weak_signals(const Model& model, const Directions& start,
                            std::vector<Hypothesis>& hypotheses)
{
    constexpr int patience = 2;
    int in_vain = 0;
    for (Index signals = model.measurements().signals() - 1;
         signals > 0 && in_vain < patience && uses("unmodelled_weak"); --signals) {
        const std::vector<Hypothesis> found = search_nearby(model, signals, start);
        in_vain = log_total_evidence(found) < log_total_evidence(hypotheses) - effort::hopeless
                      ? in_vain + 1
                      : 0;
        hypotheses.insert(hypotheses.end(), found.begin(), found.end());
    }
}

// Whether each signal is one path on a good array, which leaves nothing for a flaw to explain.
bool is_clean(const std::vector<Hypothesis>& hypotheses)
{
    const Hypothesis& best =
        *std::max_element(hypotheses.begin(), hypotheses.end(), [](const auto& a, const auto& b) {
            return a.log_evidence < b.log_evidence;
        });
    return uses("clean_exit") && best.count() > 0 && best.count() <= best.signals &&
           best.unmodelled_share == 0 && best.error < effort::clean_error;
}

// Close antennas couple so strongly, and so regularly, that it looks like echoes.
void try_coupling(const Measurements& data, const Directions& start,
                  std::vector<Hypothesis>& hypotheses)
{
    Measurements coupled = data;
    coupled.manifold = data.coupled;
    const Model model(coupled);
    std::vector<Hypothesis> found = search_nearby(model, data.signals(), start);
    leave_out_weak_signals(model, start, found);
    const VectorXi all = data.manifold->all_sensors();
    for (Hypothesis& hypothesis : found) {
        hypothesis.log_evidence += std::log(prior::coupled);
        const MatrixXcd own = data.manifold->steering_vectors(hypothesis.directions, all),
                        other = data.coupled->steering_vectors(hypothesis.directions, all);
        for (Index k = 0; k < hypothesis.count(); ++k) {
            const double alike = std::norm(own.col(k).dot(other.col(k))) /
                                 (own.col(k).squaredNorm() * other.col(k).squaredNorm());
            hypothesis.coupling =
                std::max(hypothesis.coupling, std::sqrt(std::max(0.0, 1 - alike)));
        }
        // Coupling on top of the worst errors would explain anything.
        if (hypothesis.count() > 0 && hypothesis.error < prior::most_error)
            hypotheses.push_back(hypothesis);
    }
}

// Where no eigenvalue can show a signal, the beam test decides that there is more than noise.
void rule_out_silence(const Measurements& data, std::vector<Hypothesis>& hypotheses)
{
    const Group& group = data.groups[0];
    const auto silent = [](const Hypothesis& one) { return one.count() == 0; };
    const auto sounding = [](const Hypothesis& one) {
        return one.count() > 0 && std::isfinite(one.log_evidence);
    };
    // The test scans every direction, which is wasted where silence has lost anyway.
    const double negligible = log_total_evidence(hypotheses) + std::log(prior::rounding_floor);
    const auto open = [&](const Hypothesis& one) {
        return silent(one) && one.log_evidence > negligible;
    };
    if (data.groups.size() == 1 && (group.snapshots == 1 || group.signals == 0) &&
        std::any_of(hypotheses.begin(), hypotheses.end(), open) &&
        std::any_of(hypotheses.begin(), hypotheses.end(), sounding) &&
        passes_beam_test(*data.manifold, group.sensors, group.gains.cast<Complex>().asDiagonal(),
                         group.columns, group.snapshots, prior::false_beam))
        hypotheses.erase(std::remove_if(hypotheses.begin(), hypotheses.end(), silent),
                         hypotheses.end());
}

// Not std::stable_sort, whose buffer in libstdc++ lacks the alignment that Eigen's members need.
void sort_by_evidence(std::vector<Hypothesis>& hypotheses)
{
    std::list<Hypothesis> list(hypotheses.begin(), hypotheses.end());
    list.sort(
        [](const Hypothesis& a, const Hypothesis& b) { return a.log_evidence > b.log_evidence; });
    hypotheses.assign(list.begin(), list.end());
}

void look_for_fault(const Measurements& data, AdaptiveResult& result)
{
    Summary& summary = result.summary;
    Fault fault = likeliest_fault(data, data.signals());
    if (data.signals() > 1)
        if (Fault other = likeliest_fault(data, 1);
            other.hypothesis.log_evidence > fault.hypothesis.log_evidence)
            fault = other;
    const double sound = log_total_evidence(result.hypotheses);
    if (!(fault.hypothesis.log_evidence > sound))
        return;
    // The directions stand if they are the same with the fault as without it.
    const bool matters = !summary.all_confirmed() || fault.kind == FaultKind::dead ||
                         match(summary.directions, fault.hypothesis, *data.manifold).minCoeff() < 0;
    summary.posterior.fault_matters = matters;
    if (matters && (data.given_count < 0 || data.given_count == fault.hypothesis.count()))
        summary = {summary.posterior,
                   fault.hypothesis.directions,
                   fault.hypothesis.variances,
                   {},
                   summary.error};
    // With few values to spare or large errors, leaving out some channel often helps by chance.
    if (!matters && (data.spare_values(fault.hypothesis.count()) < prior::fault_spare_values ||
                     fault.hypothesis.error > prior::usual_error))
        return;
    const double other = matters ? fault.rivals : std::max(sound, fault.rivals);
    if (fault.hypothesis.log_evidence >
        other + std::log(prior::confidence / (1 - prior::confidence)))
        result.fault = fault;
}
} // namespace

AdaptiveResult fit_adaptive(const Measurements& data, const Directions& start)
{
    const Model model(data);
    AdaptiveResult result;
    SourceSearch search(model, data.signals());
    search.offer(start);
    search.explore(first);
    if (is_plain(data, search))
        search.explore(rivals);
    const bool plain = is_plain(data, search);
    if (!plain)
        search_widely(data, search, result);
    search.collect(result.hypotheses, plain);
    rule_out_silence(data, result.hypotheses);
    for (Index count = 0; count <= search.max_count(); ++count)
        result.by_count.push_back(search.best(count).directions);
    if (!plain)
        leave_out_weak_signals(model, search.winner().directions, result.hypotheses);
    const bool flawed =
        data.noise_known && data.signals() > 0 && !plain && !is_clean(result.hypotheses);
    if (flawed && data.coupled && uses("coupling"))
        try_coupling(data, search.winner().directions, result.hypotheses);
    if (data.noise_known && data.signals() > 0 && uses("unmodelled_strong"))
        result.hypotheses.push_back(model.evaluate({}, 0));

    sort_by_evidence(result.hypotheses);
    result.summary = summarise(result.hypotheses, data);
    if (flawed && uses("faults"))
        look_for_fault(data, result);
    const double total = log_total_evidence(result.hypotheses);
    for (Hypothesis& hypothesis : result.hypotheses)
        hypothesis.log_evidence -= total;
    return result;
}

Directions fit_subspace(const Measurements& data, const MatrixXcd& basis, Index rank)
{
    const Model model(data);
    SourceSearch search(model, data.signals());
    const Index given = data.given_count,
                most = std::min({search.max_count(), basis.cols(), basis.rows() - 1});
    // Many sources look like noise until all are in the fit, so each count up to the rank is tried.
    // Weaker sources are looked for while they keep winning.
    for (Index count = 1; count <= most && (count <= given || !search.exact()); ++count)
        if (count <= std::max({rank, given, search.winner().count() + 2}))
            search.offer(esprit(basis.leftCols(count)));
    search.explore(prune);
    // A completion may show two close sources as one.
    for (Index count = -1; count < std::max(given - 1, search.winner().count());) {
        count = std::max(given - 1, search.winner().count());
        if (count >= search.max_count() || (search.exact() && count >= given))
            break;
        const Directions directions = search.best(count).directions;
        for (Index path = 0; path < directions.size(); ++path)
            search.offer(search.split(directions, path));
        search.explore(prune);
    }
    std::vector<Hypothesis> found;
    search.collect(found, true);
    const auto merit = [&](const Hypothesis& one) {
        return std::pair(one.count() == given, one.log_evidence);
    };
    const auto best =
        std::max_element(found.begin(), found.end(),
                         [&](const auto& a, const auto& b) { return merit(a) < merit(b); });
    return best == found.end() ? Directions() : best->directions;
}

} // namespace gr::wlidoa
