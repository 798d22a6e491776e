#include "client/cli/interrupt.h"

#include <semaphore.h>

#include <condition_variable>
#include <csignal>
#include <mutex>
#include <thread>

namespace rampart::cli {
namespace {

// Posting a semaphore is safe in a signal handler, and running stop callbacks is not.
sem_t signal_received;

std::stop_token ListenForSignals() {
  sem_init(&signal_received, 0, 0);
  struct sigaction action = {};
  action.sa_handler = [](int) { sem_post(&signal_received); };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);

  const std::stop_source source;
  std::thread([source] {
    while (sem_wait(&signal_received) != 0) {
    }
    source.request_stop();
  }).detach();
  return source.get_token();
}

}  // namespace

std::stop_token InterruptToken() {
  static const std::stop_token token = ListenForSignals();
  return token;
}

bool SleepUntil(absl::Time time) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait_until(lock, InterruptToken(), absl::ToChronoTime(time),
                                           [] { return false; });
  return !InterruptToken().stop_requested();
}

}  // namespace rampart::cli
