// Usage: client_call ADDRESS METHOD REQUEST. Makes one of the library's calls that the rampart
// command does not use. The request and the reply are in protobuf's text format.
#include <google/protobuf/text_format.h>

#include <iostream>
#include <string>

#include "client/client.h"

namespace rampart::client {
namespace {

template <typename Request, typename Response>
absl::Status Call(const Client& client,
                  absl::StatusOr<Response> (Client::*method)(const Request&) const,
                  const std::string& text) {
  Request request;
  if (!google::protobuf::TextFormat::ParseFromString(text, &request)) {
    return absl::UnknownError("the request is malformed");
  }
  const absl::StatusOr<Response> reply = (client.*method)(request);
  if (reply.ok()) std::cout << reply->DebugString();
  return reply.status();
}

absl::Status CallByName(const std::string& address, const std::string& method,
                        const std::string& request) {
  const absl::StatusOr<Client> client = Client::Create({.addresses = {address}});
  if (!client.ok()) return client.status();
  if (method == "RecommendRampFromDraws") {
    return Call(*client, &Client::RecommendRampFromDraws, request);
  }
  if (method == "ListExperiments") return Call(*client, &Client::ListExperiments, request);
  if (method == "ListStages") return Call(*client, &Client::ListStages, request);
  if (method == "ListHistory") return Call(*client, &Client::ListHistory, request);
  return absl::UnimplementedError(method);
}

}  // namespace
}  // namespace rampart::client

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const absl::Status status = rampart::client::CallByName(argv[1], argv[2], argv[3]);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
