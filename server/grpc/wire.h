// Between gRPC's types and ours. Only this folder includes it.
#pragma once

#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>

#include <string_view>

#include "absl/status/status.h"
#include "google/protobuf/message.h"
#include "server/rpc/method.h"

namespace rampart::server {

grpc::Status ToGrpcStatus(const absl::Status& status);

// Empty if the call carries none. Valid as long as the context.
std::string_view TokenOf(const grpc::ServerContext& context);

absl::Status DecodeRequest(const Method& method, const grpc::ServerContext& context,
                           const grpc::ByteBuffer& bytes, google::protobuf::Message& request);

grpc::ByteBuffer EncodeResponse(const google::protobuf::Message& response);

}  // namespace rampart::server
