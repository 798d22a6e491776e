#include "server/grpc/wire.h"

#include <grpcpp/impl/codegen/proto_utils.h>

#include <string>

#include "server/auth/access.h"
#include "server/base/status_text.h"
#include "server/rpc/call.h"

namespace rampart::server {
namespace {

using MessageTraits = grpc::SerializationTraits<google::protobuf::Message>;

std::string_view MetadataOf(const grpc::ServerContext& context,
                            const grpc::string_ref& key) {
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
  if (!bytes.Valid()) return MalformedRequestError(request);
  // Parsing empties its buffer. The copy shares the slices.
  grpc::ByteBuffer copy = bytes;
  if (!MessageTraits::Deserialize(&copy, &request).ok()) return MalformedRequestError(request);
  if (method.metadata_field != nullptr) {
    if (const std::string_view value = MetadataOf(context, method.metadata_key); !value.empty()) {
      request.GetReflection()->SetString(&request, method.metadata_field, std::string(value));
    }
  }
  return absl::OkStatus();
}

grpc::Status EncodeResponse(const google::protobuf::Message& response, grpc::ByteBuffer& bytes) {
  bool owns_buffer = false;
  return MessageTraits::Serialize(response, &bytes, &owns_buffer);
}

}  // namespace rampart::server
