#include "server/grpc/probe.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/security/tls_certificate_provider.h>
#include <grpcpp/security/tls_credentials_options.h>

#include <chrono>
#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "grpc/health/v1/health.pb.h"

namespace rampart::server {
namespace {

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> ProbeCredentials(
    const AccessFiles& files) {
  namespace tls = grpc::experimental;
  if (files.tls_cert.empty()) return grpc::InsecureChannelCredentials();
  RAMPART_ASSIGN_OR_RETURN(const std::string chain, ReadSecretFile(files.tls_cert));
  RAMPART_ASSIGN_OR_RETURN(const std::string key, ReadSecretFile(files.tls_key));
  tls::TlsChannelCredentialsOptions options;
  // gRPC wants roots even when it will not use them, and a small image has none.
  options.set_certificate_provider(std::make_shared<tls::StaticDataCertificateProvider>(
      chain, std::vector<tls::IdentityKeyCertPair>{{key, chain}}));
  options.watch_root_certs();
  options.watch_identity_key_cert_pairs();
  options.set_verify_server_certs(false);
  options.set_check_call_host(false);
  options.set_certificate_verifier(std::make_shared<tls::NoOpCertificateVerifier>());
  return tls::TlsCredentials(options);
}

}  // namespace

absl::Status ProbeHealth(Address address, const AccessFiles& files) {
  namespace health = grpc::health::v1;
  if (address.IsWildcard()) address.ip = "127.0.0.1";
  RAMPART_ASSIGN_OR_RETURN(const auto credentials, ProbeCredentials(files));
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  const std::shared_ptr<grpc::Channel> channel =
      grpc::CreateCustomChannel(address.ToString(), credentials, arguments);

  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + std::chrono::seconds(3));
  grpc::CompletionQueue queue;
  const auto call =
      grpc::TemplatedGenericStub<health::HealthCheckRequest, health::HealthCheckResponse>(channel)
          .PrepareUnaryCall(&context, "/grpc.health.v1.Health/Check", {}, &queue);
  health::HealthCheckResponse response;
  grpc::Status status;
  call->StartCall();
  call->Finish(&response, &status, &status);
  void* tag = nullptr;
  bool completed = false;
  queue.Next(&tag, &completed);

  if (!status.ok()) {
    return absl::UnavailableError(
        absl::StrCat(address.ToString(), " does not answer: ", status.error_message()));
  }
  if (response.status() != health::HealthCheckResponse::SERVING) {
    return absl::UnavailableError(absl::StrCat(address.ToString(), " is not ready"));
  }
  return absl::OkStatus();
}

}  // namespace rampart::server
