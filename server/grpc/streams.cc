#include "server/grpc/streams.h"

#include <atomic>
#include <chrono>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "server/grpc/wire.h"
#include "server/rpc/api.h"

namespace rampart::server {

// gRPC's reactions set flags; everything else happens in Advance, on the pump's thread.
class Streams::Stream final : public grpc::ServerWriteReactor<grpc::ByteBuffer> {
 public:
  Stream(Streams& owner, std::uint64_t id, const Method& method,
         grpc::CallbackServerContext& context, const grpc::ByteBuffer& request)
      : owner_(owner), id_(id), method_(method), context_(context), request_(request) {
    ++method_.stats->in_progress;
  }

  ~Stream() override { --method_.stats->in_progress; }

  bool done() const { return done_; }

  void Advance(bool ending) {
    if (finished_) return;
    absl::Status status = MayGoOn(ending);
    if (writing_) {
      if (!status.ok()) CancelIfStuck();
      return;
    }
    if (status.ok()) status = WriteNext();
    if (status.ok()) return;
    finished_ = true;
    feed_.reset();
    method_.stats->CountOutcome(status.code());
    Finish(ToGrpcStatus(status));
  }

 private:
  void OnWriteDone(bool ok) override {
    if (!ok) cancelled_ = true;
    writing_ = false;
    owner_.MarkDue(id_);
  }

  void OnCancel() override {
    cancelled_ = true;
    owner_.MarkDue(id_);
  }

  // Under the lock, since the pump may destroy this stream as soon as it sees the flag.
  void OnDone() override {
    Streams& owner = owner_;
    const std::lock_guard lock(owner.mutex_);
    owner.due_.insert(id_);
    done_ = true;
    owner.wake_.notify_one();
  }

  absl::Status MayGoOn(bool ending) const {
    if (cancelled_) return absl::CancelledError("the reader has gone");
    if (ending) return absl::UnavailableError("the server is stopping");
    return owner_.access_.Authorize(TokenOf(context_), method_.role).status();
  }

  // A status would wait for ever behind a message that the reader does not take.
  void CancelIfStuck() {
    const auto now = std::chrono::steady_clock::now();
    if (!ending_since_) ending_since_ = now;
    if (now - *ending_since_ >= std::chrono::seconds(1)) context_.TryCancel();
  }

  absl::Status OpenFeed() {
    RAMPART_RETURN_IF_ERROR(CheckOpenRequestSize(method_.role, request_.Length()));
    ticket_ = (method_.role == Role::kAnyone ? owner_.public_quota_ : owner_.private_quota_).Take();
    if (!ticket_) {
      return absl::ResourceExhaustedError(absl::StrCat(kMaxStreams, " streams are open already"));
    }
    const std::unique_ptr<google::protobuf::Message> request(method_.request->New());
    RAMPART_RETURN_IF_ERROR(DecodeRequest(method_, context_, request_, *request));
    RAMPART_ASSIGN_OR_RETURN(feed_, method_.open(*request, [this] { owner_.MarkDue(id_); }));
    StartSendInitialMetadata();
    return absl::OkStatus();
  }

  absl::Status WriteNext() {
    if (!feed_) RAMPART_RETURN_IF_ERROR(OpenFeed());
    bytes_.Clear();
    const std::unique_ptr<google::protobuf::Message> response(method_.response->New());
    RAMPART_ASSIGN_OR_RETURN(const bool filled, feed_->Next(*response));
    if (!filled) return absl::OkStatus();
    if (!EncodeResponse(*response, bytes_).ok())
      return absl::InternalError("cannot encode a reply");
    writing_ = true;
    StartWrite(&bytes_);
    return absl::OkStatus();
  }

  Streams& owner_;
  const std::uint64_t id_;
  const Method& method_;
  // gRPC keeps these two until Finish.
  grpc::CallbackServerContext& context_;
  const grpc::ByteBuffer& request_;

  Quota::Ticket ticket_;
  std::unique_ptr<Feed> feed_;
  grpc::ByteBuffer bytes_;
  std::optional<std::chrono::steady_clock::time_point> ending_since_;
  bool finished_ = false;
  std::atomic<bool> writing_ = false;
  std::atomic<bool> cancelled_ = false;
  // Guarded by the owner's mutex.
  bool done_ = false;
};

Streams::Streams(const Access& access) : access_(access), pump_(&Streams::Pump, this) {}

Streams::~Streams() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  pump_.join();
}

grpc::ServerWriteReactor<grpc::ByteBuffer>* Streams::Open(const Method& method,
                                                          grpc::CallbackServerContext& context,
                                                          const grpc::ByteBuffer& request) {
  const std::lock_guard lock(mutex_);
  const std::uint64_t id = ++last_id_;
  due_.insert(id);
  wake_.notify_one();
  return (streams_[id] = std::make_shared<Stream>(*this, id, method, context, request)).get();
}

void Streams::EndAll() {
  const std::lock_guard lock(mutex_);
  ending_ = true;
  for (const auto& [id, stream] : streams_) due_.insert(id);
  wake_.notify_one();
}

void Streams::MarkDue(std::uint64_t id) {
  const std::lock_guard lock(mutex_);
  if (due_.insert(id).second) wake_.notify_one();
}

void Streams::Pump() {
  constexpr std::chrono::seconds kPollInterval{1};
  auto next_poll = std::chrono::steady_clock::now() + kPollInterval;
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    wake_.wait_until(lock, next_poll, [this] { return stopping_ || !due_.empty(); });
    if (const auto now = std::chrono::steady_clock::now(); now >= next_poll) {
      for (const auto& [id, stream] : streams_) due_.insert(id);
      next_poll = now + kPollInterval;
    }
    const std::set<std::uint64_t> due = std::exchange(due_, {});
    const bool ending = ending_;
    lock.unlock();
    for (const std::uint64_t id : due) Advance(id, ending);
    lock.lock();
  }
}

void Streams::Advance(std::uint64_t id, bool ending) {
  std::unique_lock lock(mutex_);
  const auto found = streams_.find(id);
  if (found == streams_.end()) return;
  const std::shared_ptr<Stream> stream = found->second;
  if (stream->done()) streams_.erase(found);
  lock.unlock();
  stream->Advance(ending);
}

}  // namespace rampart::server
