// The fixed limits of the listeners. docs/limits.md lists them with all the others.
#pragma once

#include <chrono>
#include <cstddef>

namespace rampart::server {

// A gRPC message or an HTTP body. It is also what gRPC clients accept by default.
inline constexpr std::size_t kMaxMessageBytes = std::size_t{4} << 20;
// A page of experiments ends before it grows past this.
inline constexpr std::size_t kMaxPageBytes = std::size_t{3} << 20;
// Larger requests are parsed off the I/O threads, and only so many are held at once.
inline constexpr std::size_t kLargeRequestBytes = std::size_t{64} << 10;
inline constexpr std::size_t kMaxLargeRequests = 32;
inline constexpr std::size_t kMaxHeaderBytes = std::size_t{16} << 10;
inline constexpr int kMaxJsonDepth = 32;
// Percent-encoded, a message of this length still fits in a gRPC client's 8 KiB of metadata.
inline constexpr std::size_t kMaxErrorBytes = 2000;

inline constexpr int kMaxCallsPerConnection = 1024;
// Counted apart for streams that need a token and those that do not.
inline constexpr std::size_t kMaxStreams = 1024;
inline constexpr std::size_t kMaxWatchedIds = 1000;
// Experiments that have changed and that a watcher has not been sent yet.
inline constexpr std::size_t kMaxWatchBacklog = 10'000;

// How long calls in progress get to finish when the server stops.
inline constexpr std::chrono::seconds kDrainTimeout{10};

}  // namespace rampart::server
