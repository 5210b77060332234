// Four sources, two of them in one beam, from one snapshot.
#include <gnuradio/wlidoa/estimator.h>

#include <cstdio>

int main()
{
    const std::vector<int> elements{0,  1,  3,  7,  12, 17, 20, 26, 30,
                                    33, 37, 41, 44, 49, 52, 56, 57, 58};
    std::vector<std::complex<float>> snapshot(elements.size());
    for (const double angle_deg : {-35.0, 10.0, 11.5, 48.0})
        for (size_t m = 0; m < elements.size(); ++m)
            snapshot[m] += std::polar(1.0, -M_PI * elements[m] * std::sin(angle_deg * M_PI / 180));

    const gr::wlidoa::Estimator estimator(elements, 0.5);
    const gr::wlidoa::Estimate found = estimator.estimate(snapshot);
    for (const double angle_deg : found.angles_deg)
        std::printf("%.2f\n", angle_deg);
    return found.status == gr::wlidoa::Status::ok ? 0 : 1;
}
