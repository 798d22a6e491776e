// Binds the table's methods to gRPC, without generated stubs. Only this folder includes it.
#pragma once

#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>

#include <memory>

#include "server/grpc/event_loops.h"
#include "server/rpc/method.h"

namespace rampart::server {

// One service, bound as generated code binds raw methods. Taking bytes lets the token be checked
// before anything is parsed, and a malformed request get a proper answer.
class TableService final : public grpc::Service {
 public:
  using grpc::Service::RequestAsyncServerStreaming;
  using grpc::Service::RequestAsyncUnary;

  // Before the server is built. Returns the method's index.
  int Bind(const Method& method) {
    using grpc::internal::RpcMethod;
    // gRPC owns it.
    AddMethod(new grpc::internal::RpcServiceMethod(
        method.path.c_str(), method.open ? RpcMethod::SERVER_STREAMING : RpcMethod::NORMAL_RPC,
        nullptr));
    MarkMethodRaw(bound_);
    return bound_++;
  }

 private:
  int bound_ = 0;
};

// Where one method's calls come in on one queue. Each call keeps a copy until its last event.
struct Entrance {
  const Method& method;
  TableService& service;
  int index;
  grpc::ServerCompletionQueue& queue;
  std::shared_ptr<void> lease;
};

}  // namespace rampart::server
