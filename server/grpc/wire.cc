#include "server/grpc/wire.h"

#include <grpc/slice.h>
#include <grpcpp/support/slice.h>

#include <string>

#include "server/auth/access.h"
#include "server/base/status_text.h"
#include "server/rpc/call.h"

namespace rampart::server {
namespace {

std::string_view MetadataOf(const grpc::ServerContext& context, const grpc::string_ref& key) {
  const auto& metadata = context.client_metadata();
  const auto found = metadata.find(key);
  if (found == metadata.end()) return {};
  return {found->second.data(), found->second.size()};
}

}  // namespace

grpc::Status ToGrpcStatus(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), ShortMessage(status)};
}

std::string_view TokenOf(const grpc::ServerContext& context) {
  return BearerToken(MetadataOf(context, "authorization"));
}

absl::Status DecodeRequest(const Method& method, const grpc::ServerContext& context,
                           const grpc::ByteBuffer& bytes, google::protobuf::Message& request) {
  grpc::Slice flat;
  if ((!bytes.TrySingleSlice(&flat).ok() && !bytes.DumpToSingleSlice(&flat).ok()) ||
      !request.ParseFromArray(flat.begin(), static_cast<int>(flat.size()))) {
    return MalformedRequestError(request);
  }
  if (method.metadata_field != nullptr) {
    if (const std::string_view value = MetadataOf(context, method.metadata_key); !value.empty()) {
      request.GetReflection()->SetString(&request, method.metadata_field, std::string(value));
    }
  }
  return absl::OkStatus();
}

grpc::ByteBuffer EncodeResponse(const google::protobuf::Message& response) {
  grpc_slice flat = grpc_slice_malloc(response.ByteSizeLong());
  response.SerializeWithCachedSizesToArray(GRPC_SLICE_START_PTR(flat));
  const grpc::Slice owned(flat, grpc::Slice::STEAL_REF);
  return {&owned, 1};
}

}  // namespace rampart::server
