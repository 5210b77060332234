#include <gnuradio/wlidoa/adaptive.h>
#include <gnuradio/wlidoa/reweighting.h>
#include <gnuradio/wlidoa/source_search.h>

#include <algorithm>
#include <cstdlib>

namespace gr::wlidoa
{
namespace
{
double env(const char* n, double d) { return getenv(n) ? atof(getenv(n)) : d; }
const int start_iterations = env("SI", 20);
const int start_width = env("AW", 12);
constexpr Index start_columns = 2;
const double first_epsilon = env("E0", 0.3); // of the largest singular value
const double epsilon_shrink = env("ES", 0.6);
const double last_epsilon = env("E1", 1e-4);
const int rounds_a_stage = env("RS", 3);
const int max_stages = env("MS", 6);
const double spare = env("SP", 10);
const Index wide = env("WD", 4);

MatrixXcd convex_start(const Measurements& data, const VectorXd& weights, AdmmInfo& info)
{
    const Index size = 2 * weights.size() - 1;
    MatrixXcd samples = MatrixXcd::Zero(size, start_columns);
    Mask observed = Mask::Zero(size, start_columns);
    Index columns = 0;
    for (const Group& group : data.groups) {
        for (Index t = 0; t < group.columns.cols() && columns < start_columns; ++t, ++columns) {
            for (Index m = 0; m < group.elements.size(); ++m) {
                samples(group.elements(m), columns) = group.columns(m, t) / group.gains(m);
                observed(group.elements(m), columns) = true;
            }
        }
    }

    AdmmSettings settings;
    settings.max_iterations = start_iterations;
    settings.width = start_width;
    AdmmSolver solver(Lifting(Structure::hankel, size, weights.size(), columns), weights,
                      weights.replicate(columns, 1), settings);
    info = solver.solve(samples.leftCols(columns), observed.leftCols(columns), 0);
    return solver.solution();
}

// The complex values that a fit of `count` waves leaves to be checked against.
double spare_values(const Measurements& data, Index count)
{
    double values = -0.5 * double(count);
    for (const Group& group : data.groups)
        values += double((group.elements.size() - count) * std::max<Index>(1, group.signal_columns));
    return values;
}
} // namespace

AdaptiveResult fit_adaptive(const Measurements& measurements, const VectorXd& weights,
                            const CountRule& rule, Index sources)
{
    SourceSearch search(measurements, rule, sources);
    Reweighter completion(measurements.groups, 2 * weights.size() - 1);
    AdaptiveResult result;
    completion.analyse(convex_start(measurements, weights, result.admm));

    double epsilon = first_epsilon, previous = 0;
    bool settled = false;
    for (int stage = 0; stage < max_stages && !settled; ++stage) {
        for (int round = 0; round < rounds_a_stage; ++round) {
            result.rounds +=
                completion.round(epsilon * completion.singular_values()(0));
            epsilon = std::max(epsilon * epsilon_shrink, last_epsilon);
        }
        const VectorXd& values = completion.singular_values();
        const Index rank = (values.array() > 0.1 * values(0)).count();
        const Index top = std::min({search.max_count(), values.size() - 1,
                                    std::max(rank, search.winner().count() + 1)});
        for (Index count = std::max<Index>(2, search.winner().count() - 1); count <= top; ++count)
            search.offer(completion.frequencies(count));
        if (stage == 0)
            search.explore(1, max_sources, 2);
        else
            search.explore(2, env("LB", 1), stage == 1 ? env("LA", 2) : 4);

        // A fit that a further stage left alone stands, if enough of the data vouches for it.
        const Fit& winner = search.winner();
        const bool repeated = std::abs(winner.residual - previous) < 0.01 * previous;
        const bool dominant = winner.residual < 0.05 * search.best(0).residual;
        settled = winner.residual <= rule.exact_residual ||
                  (repeated && spare_values(measurements, winner.count()) >= (dominant ? spare : 30));
        previous = winner.residual;
    }
    if (!settled)
        search.explore(wide, max_sources, 6);

    result.fit = search.refined(search.answer());
    result.rival = search.refined(search.rival(result.fit));
    for (Index count = 0; count <= search.max_count(); ++count)
        result.by_count.push_back(search.best(count));
    return result;
}

} // namespace gr::wlidoa
