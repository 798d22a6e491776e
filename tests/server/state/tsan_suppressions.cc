// Debian's Abseil is not instrumented, so ThreadSanitizer cannot see the atomic count that copies
// of a Status share, and takes the last copy's release for a race.
extern "C" const char* __tsan_default_suppressions() { return "race:absl::*::Status::Unref\n"; }
