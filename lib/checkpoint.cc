#include "checkpoint.h"

#include <gnuradio/wlidoa/estimator.h>

#include <chrono>

namespace gr::wlidoa
{
namespace
{
std::atomic<void (*)()> current_hook{nullptr};
thread_local const CancelledByChange* current_watch = nullptr;
} // namespace

CancelledByChange::CancelledByChange(const std::atomic<unsigned>& counter)
    : d_counter(counter), d_first(counter)
{
    current_watch = this;
}

CancelledByChange::~CancelledByChange()
{
    current_watch = nullptr;
}

void set_checkpoint_hook(void (*hook)())
{
    current_hook = hook;
}

void checkpoint()
{
    if (current_watch && current_watch->changed())
        throw Cancelled();
    using Clock = std::chrono::steady_clock;
    thread_local Clock::time_point due;
    if (const auto hook = current_hook.load(); hook && Clock::now() >= due) {
        due = Clock::now() + std::chrono::milliseconds(100);
        hook();
    }
}

} // namespace gr::wlidoa
