#include "tests/server/state/faulty_disk.h"

#include <algorithm>
#include <utility>

#include "tests/server/state/test_store.h"

namespace rampart::server {
namespace {

FaultyDisk* the_disk = nullptr;

// A new database is renamed once it is made.
std::string LastingName(const std::filesystem::path& path) {
  return path.extension() == ".new" ? path.stem() : path.filename();
}

}  // namespace

FaultyDisk::FaultyDisk(const std::filesystem::path& folder)
    : folder_(std::filesystem::weakly_canonical(folder)),
      real_(sqlite3_vfs_find(nullptr)),
      vfs_(*real_) {
  the_disk = this;
  vfs_.zName = "faulty";
  vfs_.xOpen = &Open;
  vfs_.xDelete = &Delete;
  sqlite3_vfs_register(&vfs_, /*makeDflt=*/1);
}

FaultyDisk::~FaultyDisk() {
  sqlite3_vfs_unregister(&vfs_);
  sqlite3_vfs_register(real_, /*makeDflt=*/1);
}

void FaultyDisk::FailSyncs(std::optional<std::string> suffix) {
  const std::lock_guard lock(mutex_);
  failing_suffix_ = std::move(suffix);
}

void FaultyDisk::LimitSpace(std::optional<std::int64_t> bytes) {
  const std::lock_guard lock(mutex_);
  space_ = bytes;
}

void FaultyDisk::HoldSyncs(bool hold) {
  const std::lock_guard lock(mutex_);
  held_ = hold;
  released_.notify_all();
}

bool FaultyDisk::IsSyncWaiting() {
  const std::lock_guard lock(mutex_);
  return waiting_ > 0;
}

void FaultyDisk::CopySurvivorsTo(const std::filesystem::path& folder) {
  const std::lock_guard lock(mutex_);
  std::filesystem::create_directories(folder);
  for (const auto& [name, content] : synced_) WriteWholeFile(folder / name, content);
}

int FaultyDisk::Open(sqlite3_vfs* /*vfs*/, const char* path, sqlite3_file* file, int flags,
                     int* granted) {
  const int code = the_disk->real_->xOpen(the_disk->real_, path, file, flags, granted);
  if (code != SQLITE_OK || path == nullptr ||
      std::filesystem::path(path).parent_path() != the_disk->folder_) {
    return code;
  }
  const std::lock_guard lock(the_disk->mutex_);
  OpenFile& open = the_disk->files_[file] = {LastingName(path), file->pMethods, *file->pMethods};
  open.patched.xWrite = &Write;
  open.patched.xSync = &Sync;
  file->pMethods = &open.patched;
  return SQLITE_OK;
}

int FaultyDisk::Delete(sqlite3_vfs* /*vfs*/, const char* path, int sync_folder) {
  const std::lock_guard lock(the_disk->mutex_);
  if (std::filesystem::path(path).parent_path() == the_disk->folder_) {
    the_disk->synced_.erase(LastingName(path));
  }
  return the_disk->real_->xDelete(the_disk->real_, path, sync_folder);
}

int FaultyDisk::Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  const std::lock_guard lock(the_disk->mutex_);
  const int room = static_cast<int>(std::min<std::int64_t>(size, the_disk->space_.value_or(size)));
  if (the_disk->space_) *the_disk->space_ -= room;
  // What fits is written, as on a real disk.
  const int code =
      room > 0 ? the_disk->files_.at(file).real->xWrite(file, data, room, offset) : SQLITE_OK;
  return room < size ? SQLITE_FULL : code;
}

int FaultyDisk::Sync(sqlite3_file* file, int /*flags*/) {
  std::unique_lock lock(the_disk->mutex_);
  ++the_disk->waiting_;
  the_disk->released_.wait(lock, [] { return !the_disk->held_; });
  --the_disk->waiting_;
  const OpenFile& open = the_disk->files_.at(file);
  if (the_disk->failing_suffix_ && open.name.ends_with(*the_disk->failing_suffix_)) {
    return SQLITE_IOERR_FSYNC;
  }
  sqlite3_int64 size = 0;
  open.real->xFileSize(file, &size);
  std::string& content = the_disk->synced_[open.name];
  content.resize(size);
  return size == 0 ? SQLITE_OK : open.real->xRead(file, content.data(), static_cast<int>(size), 0);
}

}  // namespace rampart::server
