// Makes a fixed number of gRPC calls to a port on loopback, and prints their rate and latency as
// JSON. One thread and one connection serve every workload, so that they can be compared.
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <chrono>
#include <iostream>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "tests/bench/load/workloads.h"

namespace rampart::bench {
namespace {

using Clock = std::chrono::steady_clock;

struct Slot {
  std::optional<grpc::ClientContext> context;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> reader;
  grpc::ByteBuffer reply;
  grpc::Status status;
  Clock::time_point start;
};

struct Load {
  std::int64_t port = 0;
  std::int64_t experiments = 0;
  std::int64_t in_flight = 0;
  std::int64_t first_call = 0;
  std::int64_t calls = 0;
};

double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

bool Run(const Workload& workload, const Load& load) {
  const auto channel = grpc::CreateChannel(absl::StrCat("ipv4:127.0.0.1:", load.port),
                                           grpc::InsecureChannelCredentials());
  channel->WaitForConnected(std::chrono::system_clock::now() + std::chrono::seconds(30));
  grpc::GenericStub stub(channel);
  grpc::CompletionQueue queue;
  // Made beforehand, so that the clock sees only the calls.
  std::vector<std::string> requests;
  requests.reserve(load.calls);
  for (std::int64_t i = 0; i < load.calls; ++i) {
    requests.push_back(workload.request(load.first_call + i));
  }
  std::int64_t sent = 0;
  const auto send = [&](Slot& slot) {
    const grpc::Slice bytes(requests[sent++]);
    slot.reader.reset();
    slot.context.emplace();
    slot.start = Clock::now();
    slot.reader =
        stub.PrepareUnaryCall(&*slot.context, workload.method, grpc::ByteBuffer(&bytes, 1), &queue);
    slot.reader->StartCall();
    slot.reader->Finish(&slot.reply, &slot.status, &slot);
  };

  const Clock::time_point start = Clock::now();
  std::vector<Slot> slots(std::min(load.in_flight, load.calls));
  for (Slot& slot : slots) send(slot);
  std::vector<double> latencies;
  grpc::Status failure;
  while (std::ssize(latencies) < sent) {
    void* tag = nullptr;
    bool ok = false;
    queue.Next(&tag, &ok);
    Slot& slot = *static_cast<Slot*>(tag);
    latencies.push_back(SecondsSince(slot.start));
    if (!slot.status.ok()) failure = slot.status;
    if (failure.ok() && sent < load.calls) send(slot);
  }
  const double seconds = SecondsSince(start);
  if (!failure.ok()) {
    std::cerr << workload.method << ": " << failure.error_message() << "\n";
    return false;
  }
  std::ranges::sort(latencies);
  std::cout << R"({"rate": )" << static_cast<double>(sent) / seconds << R"(, "p99": )"
            << latencies[latencies.size() * 99 / 100] << "}\n";
  return true;
}

}  // namespace
}  // namespace rampart::bench

int main(int argc, char** argv) {
  rampart::bench::Load load;
  const bool parsed =
      argc == 7 && absl::SimpleAtoi(argv[2], &load.port) &&
      absl::SimpleAtoi(argv[3], &load.experiments) && absl::SimpleAtoi(argv[4], &load.in_flight) &&
      absl::SimpleAtoi(argv[5], &load.first_call) && absl::SimpleAtoi(argv[6], &load.calls) &&
      std::min({load.experiments, load.in_flight, load.calls}) > 0;
  const auto workload =
      parsed ? rampart::bench::FindWorkload(argv[1], load.experiments) : std::nullopt;
  if (!workload) {
    std::cerr << "Usage: rampart_load WORKLOAD PORT EXPERIMENTS IN_FLIGHT FIRST_CALL CALLS\n";
    return 2;
  }
  return rampart::bench::Run(*workload, load) ? 0 : 1;
}
