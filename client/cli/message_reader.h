// Fills an API message from a document.
#pragma once

#include "absl/status/status.h"
#include "client/cli/document.h"

namespace google::protobuf {
class Message;
}  // namespace google::protobuf

namespace rampart::cli {

// Takes protobuf's JSON form, and also what people write: enum values without their prefix or cut
// at a word ("higher" for DIRECTION_HIGHER_IS_BETTER), and percentages for shares, chances and
// means. An unknown key is an error, and so is a null in place of a number or an enum value. The
// output-only `status` is skipped.
absl::Status ReadMessage(const Node& node, google::protobuf::Message& message);

}  // namespace rampart::cli
