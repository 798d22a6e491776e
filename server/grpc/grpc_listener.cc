#include "server/grpc/grpc_listener.h"

#include <grpc/support/log.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <chrono>
#include <future>
#include <map>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "server/base/limits.h"
#include "server/base/logging.h"
#include "server/grpc/credentials.h"
#include "server/grpc/streams.h"
#include "server/grpc/wire.h"

namespace rampart::server {
namespace {

using grpc::ByteBuffer;
using grpc::CallbackServerContext;

class GrpcCall final : public Call {
 public:
  GrpcCall(const Method& method, CallbackServerContext& context, const ByteBuffer& request,
           ByteBuffer& response)
      : Call(method), context_(context), request_bytes_(request), response_bytes_(response) {
    if (context.deadline() != std::chrono::system_clock::time_point::max()) {
      caller.deadline = absl::FromChrono(context.deadline());
    }
  }

  std::size_t RequestBytes() const override { return request_bytes_.Length(); }

  grpc::ServerUnaryReactor* reactor() const { return reactor_; }

 private:
  absl::Status Decode(google::protobuf::Message& request) override {
    return DecodeRequest(method(), context_, request_bytes_, request);
  }

  void Reply(const absl::Status& status, const google::protobuf::Message& response) override {
    reactor_->Finish(status.ok() ? EncodeResponse(response, response_bytes_)
                                 : ToGrpcStatus(status));
  }

  // gRPC keeps these until Reply.
  CallbackServerContext& context_;
  const ByteBuffer& request_bytes_;
  ByteBuffer& response_bytes_;
  grpc::ServerUnaryReactor* const reactor_ = context_.DefaultReactor();
};

std::string CommonNameOf(const CallbackServerContext& context) {
  const auto names = context.auth_context()->FindPropertyValues("x509_common_name");
  return names.empty() ? "" : std::string(names[0].data(), names[0].size());
}

// One service of the table, bound as generated code binds raw callback methods. Taking bytes lets
// the token be checked before anything is parsed, and a malformed request get a proper answer.
class TableService final : public grpc::Service {
 public:
  TableService(Api& api, const Access& access, Streams& streams)
      : api_(api), access_(access), streams_(streams) {}

  void Bind(const Method& method) {
    namespace internal = grpc::internal;
    if (method.open) {
      Bind(method, internal::RpcMethod::SERVER_STREAMING,
           new internal::CallbackServerStreamingHandler<ByteBuffer, ByteBuffer>(
               [this, &method](CallbackServerContext* context, const ByteBuffer* request) {
                 return streams_.Open(method, *context, *request);
               }));
    } else {
      Bind(method, internal::RpcMethod::NORMAL_RPC,
           new internal::CallbackUnaryHandler<ByteBuffer, ByteBuffer>(
               std::bind_front(&TableService::Serve, this, std::cref(method))));
    }
  }

 private:
  // gRPC owns the method and its handler.
  void Bind(const Method& method, grpc::internal::RpcMethod::RpcType type,
            grpc::internal::MethodHandler* handler) {
    AddMethod(new grpc::internal::RpcServiceMethod(method.path.c_str(), type, nullptr));
    MarkMethodRawCallback(bound_++, handler);
  }

  grpc::ServerUnaryReactor* Serve(const Method& method, CallbackServerContext* context,
                                  const ByteBuffer* request, ByteBuffer* response) {
    const auto call = std::make_shared<GrpcCall>(method, *context, *request, *response);
    if (absl::StatusOr<std::string> actor = Identify(method, *context); actor.ok()) {
      call->caller.actor = *std::move(actor);
      api_.Serve(call);
    } else {
      call->Finish(actor.status());
    }
    return call->reactor();
  }

  absl::StatusOr<std::string> Identify(const Method& method,
                                       const CallbackServerContext& context) const {
    if (access_.requires_token()) return access_.Authorize(TokenOf(context), method.role);
    // Only writes record a name.
    const bool named = access_.requires_client_certificate() && method.role >= Role::kWrite;
    return named ? CommonNameOf(context) : "";
  }

  Api& api_;
  const Access& access_;
  Streams& streams_;
  int bound_ = 0;
};

void SetLimits(grpc::ServerBuilder& builder) {
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);
  builder.AddChannelArgument(GRPC_ARG_MAX_METADATA_SIZE, static_cast<int>(kMaxHeaderBytes));
  builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, kMaxCallsPerConnection);
  // This gRPC inflates a message in full before it checks the size.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  // The memory is for gRPC's buffers. The threads are for reflection, which takes one a call.
  builder.SetResourceQuota(grpc::ResourceQuota().Resize(std::size_t{512} << 20).SetMaxThreads(32));
  // Finds watchers that vanished, and lets clients do the same for us.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 60'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 5'000);
}

void LogForGrpc(gpr_log_func_args* event) {
  Log(event->severity == GPR_LOG_SEVERITY_ERROR ? LogLevel::kWarning : LogLevel::kDebug,
      absl::StrCat("gRPC: ", event->message));
}

class RunningGrpcListener final : public GrpcListener {
 public:
  RunningGrpcListener(Api& api, const Access& access)
      : api_(api), credentials_(ServerCredentialsFor(access)), streams_(access) {
    for (const Method& method : api.methods()) {
      const std::string& name = method.descriptor->service()->full_name();
      services_.try_emplace(name, api, access, streams_).first->second.Bind(method);
    }
  }

  ~RunningGrpcListener() override {
    if (!server_) return;
    const std::future<void> stopped = std::async(std::launch::async, [this] {
      server_->Shutdown(std::chrono::system_clock::now() + kDrainTimeout);
    });
    streams_.EndAll();
    // Shutdown also waits for idle clients to answer its goodbye, which some never do. Once the
    // last replies have had time to leave, their connections are closed.
    constexpr std::chrono::milliseconds kTick{50};
    constexpr int kQuietTicks = 6;
    int quiet = 0;
    while (stopped.wait_for(kTick) != std::future_status::ready) {
      quiet = api_.CallsInProgress() == 0 ? quiet + 1 : 0;
      if (quiet >= kQuietTicks) grpc_server_cancel_all_calls(server_->c_server());
    }
  }

  absl::Status Listen(const Address& address) {
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address.ToString(), credentials_, &port);
    for (auto& [name, service] : services_) builder.RegisterService(&service);
    SetLimits(builder);
    server_ = builder.BuildAndStart();
    if (!server_) {
      return absl::UnavailableError(absl::StrCat(
          "cannot listen on ", address.ToString(),
          " for gRPC: the port is in use or not allowed, or the address is not this machine's"));
    }
    address_ = {address.ip, static_cast<std::uint16_t>(port)};
    return absl::OkStatus();
  }

  const Address& address() const override { return address_; }

 private:
  Api& api_;
  Address address_;
  std::shared_ptr<grpc::ServerCredentials> credentials_;
  Streams streams_;
  std::map<std::string, TableService> services_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<GrpcListener>> GrpcListener::Start(const Address& address, Api& api,
                                                                  const Access& access) {
  gpr_set_log_function(&LogForGrpc);
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  auto listener = std::make_unique<RunningGrpcListener>(api, access);
  if (absl::Status status = listener->Listen(address); !status.ok()) return status;
  return listener;
}

}  // namespace rampart::server
