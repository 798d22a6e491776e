#include "tests/support/paths.h"

#include <cstdlib>

namespace rampart::test {

std::filesystem::path SourceDir() { return RAMPART_SOURCE_DIR; }

std::filesystem::path AsosDir() {
  const char* configured = std::getenv("RAMPART_ASOS_DIR");
  return configured != nullptr ? configured : SourceDir().parent_path() / "shared" / "data";
}

}  // namespace rampart::test
